"""The reference baselines. They need OpenCV's contrib build, which replaces `cv2`, so they run in their own Python."""

import pickle
import subprocess

from . import ROOT, SHARED, missing, tool

_PYTHON = ROOT / ".venv-peers" / "bin" / "python"
_PROGRAM = """
import pickle, sys, time
sys.dont_write_bytecode = True
sys.path.insert(0, sys.argv[1])
import baselines, cv2
cv2.setNumThreads(1)
results = []
for pair in pickle.load(sys.stdin.buffer):
    start = time.perf_counter()
    fused = getattr(baselines, sys.argv[2])(*pair)
    results.append((fused, time.perf_counter() - start))
pickle.dump(results, sys.stdout.buffer)
"""


def _run(name, pairs):
    tool("baselines")
    if not _PYTHON.exists():
        missing("the peers' environment, which `make test-full` sets up")
    command = [_PYTHON, "-c", _PROGRAM, SHARED / "tools", name]
    return pickle.loads(subprocess.run(command, input=pickle.dumps(list(pairs)), stdout=-1, check=True).stdout)


def baseline(name, pairs):
    """What `recursive` or `pyramid` makes of each grey pair."""
    return [fused for fused, _ in _run(name, pairs)]


def baseline_seconds(name, pairs):
    """The time that it takes for each pair, on one thread."""
    return [seconds for _, seconds in _run(name, pairs)]
