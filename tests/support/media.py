"""Make test files with the system's FFmpeg, and read them back without streamfuse."""

import json
import subprocess

import cv2
import numpy as np

from . import program

BARS = np.array(
    [(191, 191, 191), (191, 191, 0), (0, 191, 191), (0, 191, 0), (191, 0, 191), (191, 0, 0), (0, 0, 191), (20, 20, 20)],
    np.uint8,
)
_EXACT_SCALING = ["-sws_flags", "bicubic+accurate_rnd+full_chroma_int"]


def ffmpeg(*arguments, feed=None):
    command = [program("ffmpeg"), "-v", "error", "-y", *map(_argument, arguments)]
    return subprocess.run(command, input=feed, stdout=subprocess.PIPE, check=True, timeout=120).stdout


def _argument(value):
    return f"file:{value}" if hasattr(value, "suffix") else str(value)


def streams(path):
    command = [program("ffprobe"), "-v", "error", "-show_streams", "-of", "json", f"file:{path}"]
    return json.loads(subprocess.check_output(command, timeout=60).decode(errors="replace"))["streams"]


def frame_times(path):
    command = [
        program("ffprobe"),
        "-v",
        "error",
        "-select_streams",
        "v",
        "-show_entries",
        "frame=pts_time,pkt_dts_time",
    ]
    listing = json.loads(subprocess.check_output([*command, "-of", "json", f"file:{path}"], timeout=60))
    return [float(frame.get("pts_time") or frame.get("pkt_dts_time", "nan")) for frame in listing["frames"]]


def decode(path, form="rgb24"):
    """Every frame, as (frames, rows, columns, channels)."""
    video = streams(path)[0]
    raw = ffmpeg("-i", path, "-fps_mode", "passthrough", *_EXACT_SCALING, "-pix_fmt", form, "-f", "rawvideo", "-")
    channels, dtype = {"rgb24": (3, np.uint8), "gray": (1, np.uint8), "rgb48le": (3, np.uint16)}[form]
    return np.frombuffer(raw, dtype).reshape(-1, video["height"], video["width"], channels)


def encode(path, frames, *options, rate=25, inputs=()):
    """Write RGB frames; without options, as nearly lossless H.264 in 4:2:0."""
    rows, columns = frames[0].shape[:2]
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{columns}x{rows}", "-r", rate, "-i", "-"]
    options = options or ("-pix_fmt", "yuv420p", "-crf", 8)
    ffmpeg(*source, *inputs, *_EXACT_SCALING, *options, path, feed=np.ascontiguousarray(frames).tobytes())
    return path


def panning(count=20, shape=(96, 128), seed=0):
    """A smooth colour texture that moves enough for a frame paired with its neighbour to show."""
    rng = np.random.default_rng(seed)
    wide = (shape[0], shape[1] + 3 * count)
    light = cv2.GaussianBlur(rng.standard_normal(wide), (0, 0), 3)[..., None]
    tint = cv2.GaussianBlur(rng.standard_normal((*wide, 3)), (0, 0), 10)
    scene = np.clip(128 + 35 * light / light.std() + 12 * tint / tint.std(), 0, 255).astype(np.uint8)
    return np.array([scene[:, 3 * index : 3 * index + shape[1]] for index in range(count)])


def bars(shape=(64, 256)):
    return np.tile(np.repeat(BARS, shape[1] // len(BARS), axis=0), (shape[0], 1, 1))


def bar_error(picture):
    """The largest distance of a bar's middle from its true colour."""
    width = picture.shape[1] // len(BARS)
    return np.abs(picture[len(picture) // 2, width // 2 :: width].astype(int) - BARS).max()


def psnr(first, second):
    return 10 * np.log10(255**2 / max(np.mean((np.asarray(first, float) - second) ** 2), 1e-10))


def half_blurred(picture):
    """Two views of it: one sharp on the left, and one on the right."""
    blurred = cv2.GaussianBlur(picture, (0, 0), 2.5)
    middle = picture.shape[1] // 2
    return np.hstack([picture[:, :middle], blurred[:, middle:]]), np.hstack([blurred[:, :middle], picture[:, middle:]])
