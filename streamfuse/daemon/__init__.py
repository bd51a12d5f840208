"""The daemon: supervised live pipelines from one file, and their pictures and status over HTTP."""
