"""Run the command line as a user would."""

import subprocess
import sys

STREAMFUSE = [sys.executable, "-m", "streamfuse"]


def streamfuse(*arguments, code=0, timeout=500, **options):
    """Run a command, check its exit code and that it shows no traceback, and give the finished process."""
    done = subprocess.run(
        [*STREAMFUSE, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def refusal(*arguments, **options):
    """The one-line message of a command that must exit with 2."""
    lines = streamfuse(*arguments, code=2, **options).stderr.strip().splitlines()
    errors = [line for line in lines if line.startswith("Error: ")]
    assert errors == lines[-1:], lines
    return lines[-1]
