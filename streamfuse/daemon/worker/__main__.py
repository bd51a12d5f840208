"""Started by the daemon, with the daemon's process id."""

import logging
import os
import signal
import sys

from ...errors import StreamfuseError, reason
from .heartbeat import DaemonPipe, die_with


def main() -> None:
    die_with(int(sys.argv[1]))
    if hasattr(signal, "SIGHUP"):  # meant for the daemon, but `pkill -HUP` finds us too
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    pipe = DaemonPipe()
    logging.getLogger().addHandler(pipe)
    logging.getLogger("streamfuse").setLevel(logging.INFO)
    try:
        if order := pipe.read():
            from .runner import Runner

            Runner(order, pipe).run()
    except Exception as error:
        failure = str(error) if isinstance(error, StreamfuseError) else f"{type(error).__name__}: {reason(error)}."
        pipe.send({"type": "end", "failure": failure})
    os._exit(0)  # a normal exit would wait for threads that hang


if __name__ == "__main__":
    main()
