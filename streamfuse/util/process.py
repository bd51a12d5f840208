"""A helper process that moves a stream between a pipe and the network."""

import re
import shutil
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ..errors import InputError
from ..net.redact import redact
from .meter import Meter

SRT_LISTENS_FOR = "60000000"
"""Microseconds. Without an end, a listener would outlive a streamfuse that was killed."""
PIPE_OPTIONS = {"write_index": "0", "syncpoints": "none", "strict": "experimental", "flush_packets": "1"}
"""For the NUT format in the pipe. Both ends would otherwise remember every key frame, and grow without end."""
_PROGRESS = re.compile(rb"\w+=")  # a line of FFmpeg's -progress
_WATCHDOG_INTERVAL = 0.2


def system_ffmpeg() -> list[str]:
    """The start of a command for the `ffmpeg` program, which SRT needs: PyAV's wheels leave that protocol out."""
    if not (program := shutil.which("ffmpeg")):
        raise InputError("SRT needs the program ffmpeg, built with libsrt, and there is none on the PATH.")
    return [program, "-nostdin", "-hide_banner", "-loglevel", "error"]


def as_flags(options: Mapping[str, str]) -> list[str]:
    return [part for key, value in options.items() for part in (f"-{key}", value)]


class PipeProcess:
    """A file object for PyAV. The process is killed when a read or a write takes longer than `timeout`."""

    def __init__(self, command: Sequence[str], timeout: float, environment: Mapping[str, str] | None = None) -> None:
        self.timeout = timeout
        self.connected = False
        """True once it has reported progress."""
        pipe = subprocess.PIPE
        # In a session of its own it misses Ctrl-C, and so can still send the end of the stream.
        self._process = subprocess.Popen(
            command, 0, stdin=pipe, stdout=pipe, stderr=pipe, env=environment, start_new_session=True
        )
        self._last_error = self._stall = ""
        self._meter = Meter()
        self._closed = threading.Event()
        self._stderr_reader = threading.Thread(target=self._read_stderr, name="streamfuse-child", daemon=True)
        self._stderr_reader.start()
        threading.Thread(target=self._watchdog, name="streamfuse-child", daemon=True).start()

    def read(self, size: int) -> bytes:
        assert self._process.stdout
        with self._meter:
            return self._process.stdout.read(size) or b""

    def write(self, data: bytes) -> int:
        """Never fails, which would upset FFmpeg: call `check` afterwards."""
        assert self._process.stdin
        rest = memoryview(data)
        with self._meter, suppress(OSError, ValueError):
            while rest:
                rest = rest[self._process.stdin.write(rest) :]
        return len(data)

    def check(self, wait: float = 0.0) -> None:
        """Raise a ConnectionError with its message if the process has ended, or does within `wait` seconds."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(wait)
            self._stderr_reader.join(1)
            raise ConnectionError(self._stall or self._last_error or "the connection ended")

    def close(self, grace: float = 0.0) -> None:
        """End its input, and kill it if it is still there after `grace` seconds."""
        process = self._process
        assert process.stdin
        assert process.stdout
        self._closed.set()
        process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace)
        self.kill()
        process.wait()
        process.stdout.close()

    def kill(self) -> None:
        self._process.kill()

    def _read_stderr(self) -> None:
        assert self._process.stderr
        with self._process.stderr as lines:
            for line in lines:
                if _PROGRESS.match(line):
                    self.connected = True
                    continue
                # The last part of FFmpeg's lines is the cause; what comes before may quote the URL.
                cause = redact(line.decode(errors="replace")).strip().rpartition(": ")[2]
                self._last_error = cause.rstrip(".") or self._last_error

    def _watchdog(self) -> None:
        while not self._closed.wait(_WATCHDOG_INTERVAL):
            if self._meter.stuck > self.timeout:
                self._stall = f"nothing moved for {self.timeout:g} s"
                self.kill()
                return
