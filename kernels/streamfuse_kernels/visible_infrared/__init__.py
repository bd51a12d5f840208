"""Fusion of a visible and an infrared plane as `a * visible + b * infrared + c`, with gains that vary smoothly.

The gains are decided at three sizes: the whole `scene`, about 40 rows of `tiles` whatever the picture's size, and
cells of 4x4 pixels (both in `gains`). Pixels are read twice. Levels run from 0 for black to 255 for white.
"""
