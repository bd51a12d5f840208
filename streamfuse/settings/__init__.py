"""The validated settings that flags, TOML keys and Python arguments share."""
