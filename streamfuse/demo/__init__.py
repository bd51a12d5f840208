"""The demo: footage drawn by code, and its run through the pipeline."""
