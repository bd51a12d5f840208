"""`python -m benchmarks.soak [--minutes 15]`: does the daemon stay flat while cameras fail and viewers come and go?

Memory, threads and open files are summed over the daemon's processes. They are read twice in the same calm state,
with both cameras live and no viewer: after the first tenth of the faults, which warms everything up, and at the end.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path
from statistics import median

import aiohttp
import psutil

from tests.support.cameras import RtspCamera, wait_until
from tests.support.daemon import Daemon, write_config

_SIZE = (320, 240)
_RATE = 15
_CAMERA_TIMEOUT = 3
_MAX_GROWTH = {"Memory, MB": 0.02, "Threads": 0, "Open files": 0}
_VISITS = ("stream.ts", "stream.mjpg", "stream.m3u8", "snapshot.jpg", "snapshot.jpg?view=winners", "stalled", "page")


class Audience:
    """Three viewers at a time, each of which watches something for a few seconds and then hangs up."""

    def __init__(self, daemon, served):
        self._daemon = daemon
        self._served = served
        self._leave = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._crowd()))

    def __enter__(self):
        self._thread.start()

    def __exit__(self, *exception):
        self._leave.set()
        self._thread.join()

    async def _crowd(self):
        await asyncio.gather(*(self._viewer(random.Random(seed + self._served.total())) for seed in range(3)))

    async def _viewer(self, chance):
        while not self._leave.is_set():
            kind = chance.choice(_VISITS)
            try:
                async with asyncio.timeout(chance.uniform(1, 6)), aiohttp.ClientSession(self._daemon.url()) as session:
                    await self._visit(session, kind)
            except TimeoutError:
                pass
            await asyncio.sleep(chance.uniform(0, 6))

    async def _visit(self, session, kind):
        if kind == "page":
            async with session.ws_connect("/page/pictures") as socket:
                self._served[kind] += 1
                while True:
                    for view in "fused", "source-1", "source-2", "winners":
                        await socket.send_json({"id": 1, "pipeline": "soak", "view": view})
                        await socket.receive_bytes()
                    await session.get("/status")
        async with session.get(f"/pipelines/soak/{'stream.mjpg' if kind == 'stalled' else kind}") as response:
            self._served[kind] += response.ok
            if kind == "stalled":
                await asyncio.Future()
            async for _ in response.content.iter_any():
                pass


def _all_live(daemon):
    return all(source["state"] == "live" for source in daemon.status("soak")["sources"])


def _torment(daemon, cameras, faults, period, served):
    """Kill or freeze a camera once each period. Some freezes end before the camera's timeout and some after."""
    chance = random.Random(faults.start)
    with Audience(daemon, served):
        for number in faults:
            until = time.monotonic() + period
            camera = chance.choice(cameras)
            fail, mend = (camera.kill, camera.start) if number % 2 else (camera.freeze, camera.thaw)
            fail()
            time.sleep(chance.uniform(1, min(3 * _CAMERA_TIMEOUT, period / 2)))
            mend()
            wait_until(lambda: _all_live(daemon), 60)
            time.sleep(max(until - time.monotonic(), 0))
            print(f"fault {number + 1}: {_usage(daemon)}", file=sys.stderr)


def _usage(daemon):
    parent = psutil.Process(daemon.process.pid)
    processes = [parent, *parent.children(recursive=True)]
    return {
        "Memory, MB": round(sum(process.memory_info().rss for process in processes) / 1e6, 1),
        "Threads": sum(process.num_threads() for process in processes),
        "Open files": sum(process.num_fds() for process in processes),
    }


def _usage_when_calm(daemon):
    wait_until(lambda: len(daemon.status("soak")["sinks"]) == 1 and _all_live(daemon), 90)
    samples = [time.sleep(0.5) or _usage(daemon) for _ in range(9)]
    return {key: median(sample[key] for sample in samples) for key in samples[0]}


def soak(minutes, faults, folder):
    """Print the table, and say whether all stayed flat."""
    served = Counter()
    period = 60 * minutes / faults
    warm_up = max(faults // 10, 2)
    with RtspCamera(size=_SIZE, rate=_RATE, level=100) as near, RtspCamera(size=_SIZE, rate=_RATE) as far:
        pipeline = {
            "sources": [{"url": camera.url, "timeout": _CAMERA_TIMEOUT} for camera in (near, far)],
            "output": {"url": "soak.mp4", "segment": 30, "keep_days": 120 / 86_400},
            "threads": 1,
        }
        with Daemon(write_config(folder / "soak.toml", {"soak": pipeline})) as daemon:
            daemon.wait_until_healthy()
            for file in "snapshot.jpg", "snapshot.jpg?view=winners", "stream.m3u8":
                daemon.patiently(f"/pipelines/soak/{file}")
            _torment(daemon, (near, far), range(warm_up), period, served)
            early = _usage_when_calm(daemon)
            _torment(daemon, (near, far), range(warm_up, faults), period, served)
            late = _usage_when_calm(daemon)
            status = daemon.status("soak")
    flat = {key: late[key] <= early[key] * (1 + growth) for key, growth in _MAX_GROWTH.items()}
    print(f"| | After {warm_up} faults | After {faults} faults | Flat |\n|---|---|---|---|")
    for key in flat:
        print(f"| {key} | {early[key]:g} | {late[key]:g} | {'yes' if flat[key] else '**no**'} |")
    reconnects = sum(source["reconnects"] for source in status["sources"])
    print(f"\n{status['uptime'] / 60:.1f} minutes, {status['frames']} frames, {served.total()} viewers,", end=" ")
    print(f"{reconnects} reconnections, {status['restarts']} restarts")
    return all(flat.values()) and not status["restarts"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=15)
    parser.add_argument("--faults", type=int, default=50)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="streamfuse-soak-") as folder:
        sys.exit(0 if soak(arguments.minutes, arguments.faults, Path(folder)) else 1)


if __name__ == "__main__":
    main()
