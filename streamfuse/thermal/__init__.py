"""What thermal cameras deliver, and how it becomes a picture."""
