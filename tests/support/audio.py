"""Read the scripted camera's beeps and frame numbers back from an output."""

import av
import numpy as np

from .cameras import read_counter
from .scripted_camera import BEEP_EVERY, TICKS


def audio_codec(path):
    with av.open(path) as container:
        context = container.streams.audio[0].codec_context
        return context.codec.canonical_name, context.sample_rate


def audio_lags(file, counting=False):
    """For each beep, the seconds by which it comes after its picture.

    With `counting`, as in a player that counts samples and heeds only the first timestamp.
    """
    pictures = []
    onsets = []
    end = None
    last_loud = -np.inf
    with av.open(file) as container:
        for frame in container.decode():
            if isinstance(frame, av.VideoFrame):
                pictures.append((frame.time, read_counter(frame.to_ndarray()[: frame.height])))
                continue
            start = end if counting and end is not None else frame.time
            end = start + frame.samples / frame.sample_rate
            samples = frame.to_ndarray()[0]
            level = np.abs(samples / (32768 if samples.dtype == np.int16 else 1))
            if len(loud := start + np.flatnonzero(level > 0.2) / frame.sample_rate):
                onsets += [loud[0]] * bool(loud[0] > last_loud + 0.5)
                last_loud = loud[-1]
    lags = []
    for onset in onsets:
        time, number = min(pictures, key=lambda picture: abs(picture[0] - onset))
        ticks = (number + BEEP_EVERY // 2) % BEEP_EVERY - BEEP_EVERY // 2
        lags.append(float(onset - (time - ticks / TICKS)))
    return lags
