"""The rows that `make bench` prints. A target is not printed unless it is missed."""

import statistics
import time
from dataclasses import dataclass


@dataclass
class Figure:
    name: str
    ours: str
    peer: str
    result: str
    target: str = ""
    met: bool | None = None

    def cells(self, above):
        """The row by its columns. A peer's time is given once for the rows that share it."""
        repeated = ": " in self.peer and isinstance(above, Figure) and above.peer == self.peer
        peer = "the same" if repeated else self.peer
        return {"Measure": self.name, "streamfuse": self.ours, "Peer": peer, "Ratio": self.result}


@dataclass
class Row:
    """A row of a table that has columns of its own."""

    name: str
    columns: dict[str, str]
    target: str = ""
    met: bool | None = None

    def cells(self, above):
        return self.columns


def median_seconds(work, repeats=30, warm_up=3):
    """The median wall time of `work()`."""
    times = []
    for _ in range(warm_up + repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[warm_up:])


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def faster(name, ours, peer_name, peer, at_least=None, own=False):
    """We should be `at_least` times as fast as the peer. An `own` peer is streamfuse, whose time has its own row."""
    target, met = (f"at least {at_least}x", peer / ours >= at_least) if at_least else ("", None)
    return Figure(name, duration(ours), _peer(peer_name, peer, own), f"{peer / ours:.2f}x as fast", target, met)


def costs(name, ours, peer_name, peer, at_most=None, own=False):
    """We should take `at_most` times the peer's time. `own` is as for `faster`."""
    target, met = (f"at most {at_most}x", ours / peer <= at_most) if at_most else ("", None)
    return Figure(name, duration(ours), _peer(peer_name, peer, own), f"{ours / peer:.2f}x the time", target, met)


def _peer(name, seconds, own):
    return name if own else f"{name}: {duration(seconds)}"
