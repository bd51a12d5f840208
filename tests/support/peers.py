"""The reference baselines. They need OpenCV's contrib build, which replaces `cv2`, so they run in their own Python."""

import pickle
import subprocess
from contextlib import contextmanager

from . import ROOT, SHARED, missing, tool

_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
_PROGRAM = """
import pickle, sys, time
sys.dont_write_bytecode = True
sys.path.insert(0, sys.argv[1])
import baselines, cv2
cv2.setNumThreads(1)
while pair := pickle.load(sys.stdin.buffer):
    start = time.perf_counter()
    fused = getattr(baselines, sys.argv[2])(*pair)
    pickle.dump((fused, time.perf_counter() - start), sys.stdout.buffer)
    sys.stdout.flush()
"""


@contextmanager
def running_baseline(name):
    """A function that takes a grey pair, and gives its fusion by `recursive` or `pyramid` and the seconds it took."""
    tool("baselines")
    if not _PYTHON.exists():
        missing("the peers' environment, which `make test-full` sets up")
    command = [_PYTHON, "-c", _PROGRAM, SHARED / "tools", name]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def run(pair):
            pickle.dump(list(pair), process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        yield run
        pickle.dump(None, process.stdin)


def baseline(name, pairs):
    """What it makes of each grey pair."""
    with running_baseline(name) as run:
        return [run(pair)[0] for pair in pairs]


def baseline_seconds(name, pairs):
    """The time that it takes for each pair, on one thread."""
    with running_baseline(name) as run:
        return [run(pair)[1] for pair in pairs]
