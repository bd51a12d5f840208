"""What `score` and `compare` measure on files, and how they show it."""
