"""The numba kernels of streamfuse: arrays in, arrays out, no I/O. Private to streamfuse."""
