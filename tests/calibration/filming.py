"""Small recordings with known time offsets, and calibration without the command line."""

from itertools import islice

import av
import cv2
import numpy as np

from streamfuse.calibration.job import CalibrationSettings, calibrate
from streamfuse.registration.rig import read_rig
from tests.support import data


def clip(name, start, stop, size):
    with av.open(data(name)) as container:
        frames = islice(container.decode(video=0), start, stop)
        return [cv2.resize(frame.to_ndarray(format="gray"), size, interpolation=cv2.INTER_AREA) for frame in frames]


def record(path, frames, rate=30):
    """Grey frames as ordinary lossy H.264, with key frames that fall at the same counts in every file."""
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", rate, {"preset": "ultrafast", "crf": "23", "g": "15"})
        stream.codec_context.height, stream.codec_context.width = frames[0].shape
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), "gray")))
        container.mux(stream.encode())
    return path


def photograph(folder, *pictures):
    paths = [folder / f"{number}.png" for number in range(1, len(pictures) + 1)]
    for path, picture in zip(paths, pictures, strict=True):
        cv2.imwrite(str(path), picture)
    return paths


def calibrated(folder, sources, **settings):
    calibrate(CalibrationSettings.checked({"sources": sources, "output": folder / "rig.json", **settings}))
    return read_rig(folder / "rig.json")
