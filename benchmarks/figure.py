"""One row of the table that `make bench` prints."""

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


def faster(name, ours, peer_name, peer, at_least=None):
    """We should be `at_least` times as fast as the peer."""
    target, met = (f"at least {at_least}x", peer / ours >= at_least) if at_least else ("", None)
    return Figure(name, duration(ours), f"{peer_name}: {duration(peer)}", f"{peer / ours:.2f}x as fast", target, met)


def costs(name, ours, peer_name, peer, at_most=None):
    """We should take `at_most` times the peer's time."""
    target, met = (f"at most {at_most}x", ours / peer <= at_most) if at_most else ("", None)
    return Figure(name, duration(ours), f"{peer_name}: {duration(peer)}", f"{ours / peer:.2f}x the time", target, met)
