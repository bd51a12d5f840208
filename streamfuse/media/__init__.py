"""Between frames and what PyAV and Pillow read and write."""
