"""Dense registration: semi-global matching, refinement, the consistency check, and resampling by a field."""
