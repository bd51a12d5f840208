"""Runs on files, whose frames wait for each other and are never dropped."""
