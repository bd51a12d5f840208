"""Sparse inpainting with a histogram dictionary (Li, thesis, 2019, sections 3.1 and 3.2).

The kernels share two arrays, both with a margin that no patch can cross:

- `picture`: uint16 (channels, rows, columns), on a scale of 65535.
- `when`: int32 (rows, columns), the step that fills each pixel, or one of the marks below. A step knows the pixels
  whose number is less than its own.
"""

KNOWN = -1
UNFILLED = 2**30
OUTSIDE = UNFILLED + 1

LEVEL = 256
"""One 8-bit level."""
