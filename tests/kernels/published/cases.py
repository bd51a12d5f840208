"""Seeded cases of any shape, run in bands as the threads would."""

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamfuse.util.workers import Workers


class Case:
    def __init__(self, rows, columns, seed):
        self.shape = (rows, columns)
        self.random = np.random.default_rng(seed)

    def __repr__(self):
        return f"Case{self.shape}"

    def plane(self, high=255.0, low=0.0):
        return self.random.uniform(low, high, self.shape).astype(np.float32)

    def counts(self, dtype):
        return self.random.integers(0, np.iinfo(dtype).max, self.shape, dtype, endpoint=True)

    def blank(self, dtype=np.float32):
        """Never zeros, so that a pixel that a kernel skips shows."""
        return np.full(self.shape, 77, dtype)


def any_case(rows=40, columns=150):
    """The default columns reach past two of the widest vectors."""

    def decorate(test):
        @settings(max_examples=20, deadline=None, derandomize=True, database=None)
        @given(st.integers(1, rows), st.integers(1, columns), st.integers(0, 999))
        @example(1, 1, 0)
        @example(1, columns, 0)
        @example(rows, 1, 0)
        @example(2, 2, 0)
        @example(rows, columns, 0)
        def check(height, width, seed):
            test(Case(height, width, seed))

        return check

    return decorate


def run(kernel, *arguments, rows=None, step=1):
    """Run three bands over the last array, and give it."""
    last = next(argument for argument in reversed(arguments) if isinstance(argument, np.ndarray))
    Workers(3).run(kernel, len(last) if rows is None else rows, *arguments, step=step)
    return last


def close(ours, plain, within=1e-3, share=1e-4):
    np.testing.assert_allclose(ours, plain, rtol=share, atol=within, equal_nan=False)


def shifted(plane, down, across):
    """Each pixel's neighbour in that direction, with the edge repeated."""
    rows, columns = plane.shape
    return np.pad(plane.astype(float), 1, "edge")[1 + down : 1 + down + rows, 1 + across : 1 + across + columns]
