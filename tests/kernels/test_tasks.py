"""How threads share the tasks of a kernel."""

import numba
import numpy as np
import pytest

from streamfuse_kernels import tasks

pytestmark = pytest.mark.full  # the quick tests reach `take` through the kernels that use it


@numba.njit
def do_next(progress, ends, worker):
    phase, task = tasks.take(progress, ends, worker)
    if phase >= 0:
        tasks.finish(progress)
    return phase, task


def taken(counts, workers):
    progress = np.zeros(2, np.int64)
    return [do_next(progress, np.cumsum(counts), worker) for worker in workers]


def test_one_worker_takes_the_tasks_in_order():
    assert taken([3, 0, 2], [0] * 6) == [(0, 0), (0, 1), (0, 2), (2, 0), (2, 1), (tasks.FINISHED, 0)]


def test_a_second_worker_halves_what_is_left_and_the_quicker_one_takes_from_the_others_end():
    workers = 0, 0, 1, 1, 0, 0, 0, 0, 0, 0
    assert [task for _, task in taken([10], workers)] == [0, 1, 6, 7, 2, 3, 4, 5, 9, 8]


@pytest.mark.parametrize("seed", range(20))
def test_every_task_is_taken_once_and_phase_after_phase(seed):
    random = np.random.default_rng(seed)
    counts = [*random.integers(0, 12, 5), 1]
    done = taken(counts, [*random.integers(0, 4, sum(counts) - 1), 0])
    assert sorted(done) == [(phase, task) for phase, count in enumerate(counts) for task in range(count)]
    assert done == sorted(done, key=lambda each: each[0])
