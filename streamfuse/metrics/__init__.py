"""Measures of a fused picture. They take grey planes with values from 0 to 255, of any numeric type."""
