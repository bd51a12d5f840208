"""Audio against picture in a long live run, with a reconnection half way.

Of two scripted RTSP cameras, the first sends small numbered frames and G.711 with a beep every 2 s. The run lasts
STREAMFUSE_BENCH_SECONDS, by default 620.
"""

import os
import tempfile
from pathlib import Path

import numpy as np

from streamfuse.pipeline.live import LivePipeline
from streamfuse.settings.live import LiveSettings
from tests.support.audio import audio_codec, audio_lags
from tests.support.live import PLAIN
from tests.support.scripted_camera import ScriptedCamera

from .figure import Row

SECONDS = float(os.environ.get("STREAMFUSE_BENCH_SECONDS", 620))
_LAST_BEEPS = 10


def _plain(number):
    """Averaged with this, the first camera's number stays legible."""
    return np.full((48, 64), 124 + number % 4, np.uint8)


def figures():
    with (
        tempfile.TemporaryDirectory() as folder,
        ScriptedCamera(size=(64, 48), audio="pcm_mulaw") as first,
        ScriptedCamera(picture=_plain) as second,
    ):
        files = [Path(folder, name) for name in ("live.mp4", "live.mov")]
        values = {"sources": [first.url, second.url], "output": files, "audio": 1}
        pipeline = LivePipeline(LiveSettings.checked(values | PLAIN))
        pipeline.start()
        try:
            pipeline.wait(SECONDS / 2)
            first.hang_up()
            pipeline.wait(SECONDS / 2)
        finally:
            pipeline.stop()
        reconnections = pipeline.status()["sources"][0]["reconnects"]
        for file in files:
            # Some players go by the audio's timestamps, and some count its samples.
            lags = 1000 * np.array([audio_lags(file, counting) for counting in (False, True)])
            last = lags[:, -_LAST_BEEPS:]
            columns = {
                "Audio": f"{audio_codec(file)[0]} in {file.suffix}",
                "Beeps": f"{lags.shape[1]}",
                "Reconnections": f"{reconnections}",
                "Median lag": f"{np.median(lags):+.0f} ms",
                "Worst of the last ten": f"{np.abs(last).max():.0f} ms",
                "Over 80 ms": f"{(np.abs(lags).max(axis=0) > 80).sum()}",
                "Worst of all": f"{np.abs(lags).max():.0f} ms",
            }
            met = reconnections > 0 and np.abs(last).max() <= 80
            yield Row(f"Audio in {file.suffix}", columns, "within 80 ms after a reconnection", met)
