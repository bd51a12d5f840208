"""Run a batch: keep the pool busy, and follow each job to its end."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ..errors import InputError, reason
from ..settings.batch import BatchSettings
from .course import Course
from .job import Job
from .listing import list_jobs, output_folder
from .pools import ClusterPool, Future, LocalPool
from .process import Message
from .report import check_report, write_report
from .scratch import Scratch
from .state import FILE_NAME, State
from .triage import triage

_LOOK_UP = 1.0  # seconds between looks at the interrupt and the cluster


class Batch:
    """Making one reads the jobs and writes nothing."""

    def __init__(self, settings: BatchSettings, flags: dict[str, Any]) -> None:
        self.settings, self.folder = settings, output_folder(settings)
        self.jobs = list_jobs(settings, flags)
        self.report = settings.report or str(self.folder / "batch-report.csv")
        check_report(self.report, self.folder, [settings.jobs])

    def rehearse(self) -> None:
        """Mark the jobs that would be skipped, or fail at their start."""
        from .rehearsal import rehearse

        with closing(State(self.folder, read_only=True)) as state:
            self._triage(state)
        for job in self._waiting():
            rehearse(job)

    def run(self, ended: Callable[[Job], None], interrupt: threading.Event) -> None:
        """Tell `ended` of each job as it ends. After an interrupt, the rest are left waiting."""
        scratch = Scratch(self.folder)
        with ExitStack() as stack:
            address = self.settings.scheduler
            cluster = stack.enter_context(closing(ClusterPool(address))) if address else None
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"Cannot make the output folder {self.folder}: {reason(error)}.") from None
            state = stack.enter_context(closing(State(self.folder)))
            self._triage(state)
            for job in self.jobs:
                for output in job.outputs:
                    scratch.claim(output)
                if job.status != "waiting":
                    ended(job)
            scratch.clear()
            stack.callback(write_report, self.report, self.jobs)
            stack.callback(scratch.clear)
            pool = cluster or self._local_pool(stack)
            courses = (Course(job, state, scratch, self.folder) for job in self._waiting())
            _drive(pool, courses, self.settings.split, ended, interrupt)

    def _local_pool(self, stack: ExitStack) -> LocalPool:
        tasks = None if self.settings.split else len(self._waiting())
        return stack.enter_context(closing(LocalPool(self.settings.workers, tasks)))

    def _triage(self, state: State) -> None:
        own_files = [self.settings.jobs, self.report, os.fspath(Path(self.folder, FILE_NAME))]
        triage(self.jobs, state, self.folder, own_files)

    def _waiting(self) -> list[Job]:
        return [job for job in self.jobs if job.status == "waiting"]


def _drive(
    pool: LocalPool | ClusterPool,
    courses: Iterator[Course],
    split: float | None,
    ended: Callable[[Job], None],
    interrupt: threading.Event,
) -> None:
    ready: deque[tuple[Course, Message]] = deque()
    running: dict[Future, Course] = {}
    finished: SimpleQueue[Future] = SimpleQueue()

    def advance(course: Course, tasks: list[Message]) -> None:
        ready.extend((course, task) for task in tasks)
        if course.job.status != "waiting":
            ended(course.job)

    while not interrupt.is_set():
        # One more than can run, so that a worker never waits for this thread.
        while len(running) <= pool.capacity:
            if ready:
                course, task = ready.popleft()
                if course.job.status == "waiting":
                    running[future := pool.submit(task)] = course
                    future.add_done_callback(finished.put)
            elif fresh := next(courses, None):
                advance(fresh, fresh.start(pool.threads, split))
            else:
                break
        if not running:
            return
        try:
            future = finished.get(timeout=_LOOK_UP)
        except Empty:
            pool.check()
            continue
        course = running.pop(future)
        if course.job.status == "waiting":
            advance(course, course.follow(_answer(future, pool)))


def _answer(future: Future, pool: LocalPool | ClusterPool) -> Message:
    try:
        return future.result()
    except Exception as error:
        pool.check()
        return {"error": f"No worker could do it: {type(error).__name__}: {reason(error)}."}
