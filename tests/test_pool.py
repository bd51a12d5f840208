import numpy as np

from streamfuse.frame import BufferPool


def test_memory_is_used_again_only_when_no_view_of_it_lives():
    pool = BufferPool()
    plane = pool.take((4, 6), np.uint8)
    address = plane.ctypes.data
    view = plane[1:, ::2].T
    del plane
    other = pool.take((4, 6), np.uint8)
    assert other.ctypes.data != address
    del view
    assert pool.take((2, 6), np.uint16).ctypes.data == address
