"""Benchmarks that need a person detector, and so an environment of their own: see docs/thermal.md."""
