"""What the daemon serves over HTTP, and to whom."""
