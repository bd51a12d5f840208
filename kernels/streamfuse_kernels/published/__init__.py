"""Kernels of the published fusion methods. Planes are float32 in grey levels, 0 to 255, unless a kernel says so."""
