"""Time a whole process, and find its peak memory."""

import statistics
import subprocess
import sys
from typing import NamedTuple

# A process's peak includes that of the one which started it, so a small one stands between.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
silence = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=silence), 0)
print(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)
sys.exit(status != 0)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of the process or of the largest of its children."""
    messages: str


def run(*command):
    done = subprocess.run([sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True)
    assert done.returncode == 0, f"{command[:4]} failed: {done.stderr}"
    return Cost(*map(float, done.stdout.split()), done.stderr)


def in_turns(commands, rounds):
    """The median seconds of each command. Taking turns spreads any drift of the machine over all of them."""
    times = [[run(*command).seconds for command in commands] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]
