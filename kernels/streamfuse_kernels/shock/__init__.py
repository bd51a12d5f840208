"""Ludusan's hybrid shock filter (thesis, 2011, section 3.5), in full and in real time."""
