"""Measure a rig once: where each source looks, and how late it runs."""
