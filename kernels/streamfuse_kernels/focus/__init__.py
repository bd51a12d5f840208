"""Real-time focus fusion: measure, decide, blend."""
