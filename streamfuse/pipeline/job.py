"""Run a job on files: a reader thread for each source, fusion on the calling thread, a writer for each output."""

import threading
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass

from ..errors import InputError, RunError, reason
from ..settings.job import JobSettings
from ..sinks.still import write_still
from .crew import Crew
from .making import Maker, Process, Progress
from .plan import Plan, plan_job


@dataclass(frozen=True)
class Summary:
    frames: int
    seconds: float
    outputs: list[str]
    interrupted: bool = False


def run_job(
    job: JobSettings,
    process: Process | None = None,
    progress: Progress | None = None,
    interrupt: threading.Event | None = None,
) -> Summary:
    """Fuse the job's sources, or pass its one source through `process`, into its outputs.

    Outputs get their names only when all are whole. Once `interrupt` is set, they are closed with what they have.
    """
    return run_plan(plan_job(job, fuses=process is None), process, progress, interrupt)


def run_plan(
    plan: Plan,
    process: Process | None = None,
    progress: Progress | None = None,
    interrupt: threading.Event | None = None,
) -> Summary:
    started, count, interrupted = time.perf_counter(), 0, False
    interrupt = interrupt or threading.Event()
    maker = Maker(plan, process, progress or (lambda done, total: None), interrupt)
    with ExitStack() as cleanup:
        for sink in plan.sinks:
            cleanup.callback(sink.discard)
        with Crew() as crew:
            outlets = [crew.consume(f"write {sink.name}", sink.write, sink.finish) for sink in plan.sinks]
            for frame in cleanup.enter_context(closing(maker.frames(crew))):
                for send in outlets:
                    send(frame)
                count += 1
                if interrupted := interrupt.is_set() and not plan.stacked:
                    break
            if not count:
                raise InputError("The sources have no time in common: check the offsets.")
            crew.drain()
        try:
            outputs = [sink.publish(partial=interrupted) for sink in plan.sinks]
        except OSError as error:
            raise RunError(f"Cannot name the output: {reason(error)}.") from error
    if plan.job.depth_map and maker.depth and not interrupted:
        write_still(plan.job.depth_map, maker.depth)
        outputs.append(plan.job.depth_map)
    return Summary(count, time.perf_counter() - started, outputs, interrupted)
