"""Time a whole process, and find its peak memory."""

import os
import statistics
import subprocess
import tempfile
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the process or of the largest of its children."""
    messages: str


def run(*command):
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
        messages.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command[:4]} failed: {messages.read()}")
        return Cost(seconds, usage.ru_maxrss * 1024 / 1e6, messages.read())


def in_turns(commands, rounds):
    """The median seconds of each command. Taking turns spreads any drift of the machine over all of them."""
    times = [[run(*command).seconds for command in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]
