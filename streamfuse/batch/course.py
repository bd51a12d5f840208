"""The course of one job: its tasks, their answers, and the naming of its results."""

from pathlib import Path

from ..errors import InputError, reason
from ..sinks.staging import discard
from .job import Job
from .process import VERSION, Message
from .scratch import Scratch, give_name
from .stamps import fingerprint
from .state import State


class Course:
    """A job is one task; a split one goes on with a task for each piece, and then one that joins them."""

    def __init__(self, job: Job, state: State, scratch: Scratch, folder: Path) -> None:
        self.job, self._state, self._scratch, self._folder = job, state, scratch, folder
        self._stand_ins: dict[str, str] = {}
        self._pieces: list[str] = []
        self._task: Message = {}
        self._fingerprint, self._open = "", 0

    def start(self, threads: int, split: float | None) -> list[Message]:
        try:
            settings = self.job.settings()
            self._fingerprint = fingerprint(settings, self._folder)  # first, so that a change meanwhile is redone
            self._stand_ins = {output: self._scratch.stand_in(output) for output in self.job.outputs}
        except InputError as error:
            self.job.fail(str(error))
            return []
        except OSError as error:
            self.job.fail(f"Cannot write {self.job.outputs[0]}: {reason(error)}.")
            return []
        values = settings.model_dump(mode="json", exclude_defaults=True) | {
            "output": [self._stand_ins[output] for output in settings.output],
            "depth_map": self._stand_ins.get(settings.depth_map or ""),
            "overwrite": True,  # a cluster repeats the task of a worker that it has lost
            "threads": settings.threads or threads,
        }
        self._task = {"version": VERSION, "job": values}
        return self._tasks({"split": split})

    def follow(self, answer: Message) -> list[Message]:
        """Take the answer to one of its tasks, and give the tasks that can start now."""
        job = self.job
        self._open -= 1
        job.seconds += answer.get("seconds", 0.0)
        for warning in answer.get("warnings", ()):
            job.warn(self._in_own_names(warning))
        if "error" in answer:
            job.fail(self._in_own_names(answer["error"]))
        if job.status == "failed":
            self._tidy()
        elif cuts := answer.get("cuts"):
            spans = list(zip([0.0, *cuts], [*cuts, None], strict=True))
            self._pieces = [f"{self._stand_ins[job.outputs[0]]}.{number}" for number in range(len(spans))]
            return self._tasks(*({"piece": [*span, path]} for span, path in zip(spans, self._pieces, strict=True)))
        elif "frames" in answer:
            self._finish(answer["frames"])
        elif not self._open:
            return self._tasks({"join": self._pieces})
        return []

    def _tasks(self, *kinds: Message) -> list[Message]:
        self._open += len(kinds)
        return [self._task | kind for kind in kinds]

    def _finish(self, frames: int) -> None:
        try:
            for output, stand_in in self._stand_ins.items():
                self._state.record(output, stand_in, self._fingerprint)
                give_name(stand_in, output)
        except OSError as error:
            self.job.fail(f"Cannot write {output}: {reason(error)}.")
        else:
            self.job.status, self.job.frames = "done", frames
        self._tidy()

    def _tidy(self) -> None:
        for path in (*self._stand_ins.values(), *self._pieces):
            discard(Path(path))

    def _in_own_names(self, message: str) -> str:
        for output, stand_in in self._stand_ins.items():
            message = message.replace(stand_in, output)
        return message
