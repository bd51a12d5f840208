"""Run a batch: turn each job into tasks, keep the executor busy, and name the results."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ..errors import InputError, reason
from ..settings.job import BatchSettings
from ..sinks.file import discard
from ..util.log import level_name
from .executor import VERSION, ClusterExecutor, Future, LocalExecutor, Message
from .job import Job, check_report, write_report
from .manifest import list_jobs, output_folder
from .preflight import dry_run, preflight
from .scratch import Scratch, publish_output
from .state import FILE_NAME, State, fingerprint

_POLL_SECONDS = 1.0  # seconds between looks at the interrupt and the cluster


class ScheduledJob:
    """A job is one task; a split one goes on with a task for each part, and then one that joins them."""

    def __init__(self, job: Job, state: State, scratch: Scratch, folder: Path) -> None:
        self.job = job
        self._state = state
        self._scratch = scratch
        self._folder = folder
        self._temporaries: dict[str, str] = {}
        self._parts: list[str] = []
        self._task: Message = {}
        self._fingerprint = ""
        self._open = 0

    def start(self, threads: int, split: float | None) -> list[Message]:
        try:
            settings = self.job.settings()
            self._fingerprint = fingerprint(settings, self._folder)  # first, so that a change meanwhile is redone
            self._temporaries = {output: self._scratch.temporary(output) for output in self.job.outputs}
        except InputError as error:
            self.job.fail(str(error))
            return []
        except OSError as error:
            self.job.fail(f"Cannot write {self.job.outputs[0]}: {reason(error)}.")
            return []
        values = settings.model_dump(mode="json", exclude_defaults=True) | {
            "output": [self._temporaries[output] for output in settings.output],
            "depth_map": self._temporaries.get(settings.depth_map or ""),
            "overwrite": True,  # a cluster repeats the task of a worker that it has lost
            "threads": settings.threads or threads,
        }
        self._task = {"version": VERSION, "job": values, "log_level": level_name()}
        return self._tasks({"split": split})

    def follow(self, answer: Message) -> list[Message]:
        """Take the answer to one of its tasks, and give the tasks that can start now."""
        job = self.job
        self._open -= 1
        job.seconds += answer.get("seconds", 0.0)
        for warning in answer.get("warnings", ()):
            job.warn(self._with_output_names(warning))
        if "error" in answer:
            job.fail(self._with_output_names(answer["error"]))
        if job.status == "failed":
            self._clean_up()
        elif cuts := answer.get("cuts"):
            spans = list(zip([0.0, *cuts], [*cuts, None], strict=True))
            self._parts = [f"{self._temporaries[job.outputs[0]]}.{number}" for number in range(len(spans))]
            return self._tasks(*({"piece": [*span, path]} for span, path in zip(spans, self._parts, strict=True)))
        elif "frames" in answer:
            self._finish(answer["frames"])
        elif not self._open:
            return self._tasks({"join": self._parts})
        return []

    def _tasks(self, *kinds: Message) -> list[Message]:
        self._open += len(kinds)
        return [self._task | kind for kind in kinds]

    def _finish(self, frames: int) -> None:
        try:
            for output, temporary in self._temporaries.items():
                self._state.record(output, temporary, self._fingerprint)
                publish_output(temporary, output)
        except OSError as error:
            self.job.fail(f"Cannot write {output}: {reason(error)}.")
        else:
            self.job.status = "done"
            self.job.frames = frames
        self._clean_up()

    def _clean_up(self) -> None:
        for path in (*self._temporaries.values(), *self._parts):
            discard(Path(path))

    def _with_output_names(self, message: str) -> str:
        for output, temporary in self._temporaries.items():
            message = message.replace(temporary, output)
        return message


class Batch:
    """Making one reads the jobs and writes nothing."""

    def __init__(self, settings: BatchSettings, flags: dict[str, Any]) -> None:
        self.settings = settings
        self.folder = output_folder(settings)
        self.jobs = list_jobs(settings, flags)
        self.report = settings.report or str(self.folder / "batch-report.csv")
        check_report(self.report, self.folder, [settings.jobs])

    def dry_run(self) -> None:
        """Mark the jobs that would be skipped, or fail at their start."""
        with closing(State(self.folder, read_only=True)) as state:
            self._preflight(state)
        for job in self._waiting():
            dry_run(job)

    def run(self, ended: Callable[[Job], None], interrupt: threading.Event) -> None:
        """Tell `ended` of each job as it ends. After an interrupt, the rest are left waiting."""
        scratch = Scratch(self.folder)
        with ExitStack() as stack:
            address = self.settings.scheduler
            cluster = stack.enter_context(closing(ClusterExecutor(address))) if address else None
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"Cannot make the output folder {self.folder}: {reason(error)}.") from None
            state = stack.enter_context(closing(State(self.folder)))
            self._preflight(state)
            for job in self.jobs:
                for output in job.outputs:
                    scratch.claim(output)
                if job.status != "waiting":
                    ended(job)
            scratch.clear()
            stack.callback(write_report, self.report, self.jobs)
            stack.callback(scratch.clear)
            executor = cluster or self._local_executor(stack)
            waiting = (ScheduledJob(job, state, scratch, self.folder) for job in self._waiting())
            _schedule(executor, waiting, self.settings.split, ended, interrupt)

    def _local_executor(self, stack: ExitStack) -> LocalExecutor:
        tasks = None if self.settings.split else len(self._waiting())
        return stack.enter_context(closing(LocalExecutor(self.settings.workers, tasks)))

    def _preflight(self, state: State) -> None:
        own_files = [self.settings.jobs, self.report, os.fspath(Path(self.folder, FILE_NAME))]
        preflight(self.jobs, state, self.folder, own_files)

    def _waiting(self) -> list[Job]:
        return [job for job in self.jobs if job.status == "waiting"]


def _schedule(
    executor: LocalExecutor | ClusterExecutor,
    waiting: Iterator[ScheduledJob],
    split: float | None,
    ended: Callable[[Job], None],
    interrupt: threading.Event,
) -> None:
    ready: deque[tuple[ScheduledJob, Message]] = deque()
    running: dict[Future, ScheduledJob] = {}
    finished: SimpleQueue[Future] = SimpleQueue()

    def advance(scheduled: ScheduledJob, tasks: list[Message]) -> None:
        ready.extend((scheduled, task) for task in tasks)
        if scheduled.job.status != "waiting":
            ended(scheduled.job)

    while not interrupt.is_set():
        # One more than can run, so that a worker never waits for this thread.
        while len(running) <= executor.capacity:
            if ready:
                scheduled, task = ready.popleft()
                if scheduled.job.status == "waiting":
                    running[future := executor.submit(task)] = scheduled
                    future.add_done_callback(finished.put)
            elif fresh := next(waiting, None):
                advance(fresh, fresh.start(executor.threads, split))
            else:
                break
        if not running:
            return
        try:
            future = finished.get(timeout=_POLL_SECONDS)
        except Empty:
            executor.check()
            continue
        scheduled = running.pop(future)
        if scheduled.job.status == "waiting":
            advance(scheduled, scheduled.follow(_answer(future, executor)))


def _answer(future: Future, executor: LocalExecutor | ClusterExecutor) -> Message:
    try:
        return future.result()
    except Exception as error:
        executor.check()
        return {"error": f"No worker could do it: {type(error).__name__}: {reason(error)}."}
