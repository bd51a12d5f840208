"""Make test files, and read them back without streamfuse.

A test marked `full` reads with the system's FFmpeg, which shares no code with the writer. The others read with PyAV.
"""

import json
import subprocess
from fractions import Fraction

import av
import cv2
import numpy as np

from . import Tier, program

BARS = np.array(
    [(191, 191, 191), (191, 191, 0), (0, 191, 191), (0, 191, 0), (191, 0, 191), (191, 0, 0), (0, 0, 191), (20, 20, 20)],
    np.uint8,
)
_SWS_FLAGS = "bicubic+accurate_rnd+full_chroma_int"
_EXACT_SCALING = ["-sws_flags", _SWS_FLAGS]


def ffmpeg(*arguments, feed=None):
    command = [program("ffmpeg"), "-v", "error", "-y", *map(_argument, arguments)]
    return subprocess.run(command, input=feed, stdout=subprocess.PIPE, check=True, timeout=120).stdout


def _argument(value):
    return f"file:{value}" if hasattr(value, "suffix") else str(value)


def _ffprobe(path, *arguments):
    command = [program("ffprobe"), "-v", "error", *arguments, "-of", "json", f"file:{path}"]
    return json.loads(subprocess.check_output(command, timeout=60).decode(errors="replace"))


def _open(path, mode="r"):
    # Before PyAV 19, a tag that is not UTF-8 raises unless this is given; from 19 on, the argument is gone.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    return av.open(f"file:{path}", mode, **lenient)


def _converted(frame, form):
    """In the pixel format `form`, by the frame's own colour tags."""
    graph = av.filter.Graph()
    source = graph.add(
        "buffer",
        video_size=f"{frame.width}x{frame.height}",
        pix_fmt=frame.format.name,
        time_base="1/1",
        colorspace=str(int(frame.colorspace)),
        range=str(int(frame.color_range)),
    )
    # From PyAV 19 on, the chroma location tag would give equal planes unequal RGB.
    scale = graph.add("scale", flags=_SWS_FLAGS, in_chroma_loc="center")
    graph.link_nodes(source, scale, graph.add("format", form), graph.add("buffersink"))
    graph.configure()
    graph.vpush(frame)
    return graph.vpull()


def streams(path):
    """What ffprobe says of each stream. Outside a `full` test, only the keys below."""
    if Tier.full_test:
        return _ffprobe(path, "-show_streams")["streams"]
    with _open(path) as container:
        return [_described(stream) for stream in container.streams]


def _described(stream):
    described = {
        "codec_type": stream.type,
        "codec_name": stream.codec_context.codec.canonical_name,
        "nb_frames": str(stream.frames),
    }
    if stream.duration is not None:
        described["duration"] = f"{float(stream.duration * stream.time_base):.6f}"
    if stream.type == "video":
        described |= {
            "width": stream.codec_context.width,
            "height": stream.codec_context.height,
            "pix_fmt": stream.codec_context.format.name,
        }
        if rate := stream.average_rate:
            described["avg_frame_rate"] = f"{rate.numerator}/{rate.denominator}"
    return described


def frame_times(path):
    if Tier.full_test:
        listing = _ffprobe(path, "-select_streams", "v", "-show_entries", "frame=pts_time,pkt_dts_time")
        return [float(frame.get("pts_time") or frame.get("pkt_dts_time", "nan")) for frame in listing["frames"]]
    with _open(path) as container:
        return [np.nan if frame.time is None else frame.time for frame in container.decode(video=0)]


def decode(path, form="rgb24"):
    """Every frame, as (frames, rows, columns, channels)."""
    if not Tier.full_test:
        with _open(path) as container:
            return np.array([np.atleast_3d(_converted(one, form).to_ndarray()) for one in container.decode(video=0)])
    video = streams(path)[0]
    raw = ffmpeg("-i", path, "-fps_mode", "passthrough", *_EXACT_SCALING, "-pix_fmt", form, "-f", "rawvideo", "-")
    channels, dtype = {"rgb24": (3, np.uint8), "gray": (1, np.uint8), "rgb48le": (3, np.uint16)}[form]
    return np.frombuffer(raw, dtype).reshape(-1, video["height"], video["width"], channels)


def encode(path, frames, *options, rate=25, inputs=()):
    """Write RGB frames; without options, as nearly lossless H.264 in 4:2:0.

    `inputs`, and options other than -c:v, -pix_fmt, -crf and -g, need the program ffmpeg.
    """
    rows, columns = frames[0].shape[:2]
    options = options or ("-pix_fmt", "yuv420p", "-crf", 8)
    if inputs or not set(options[::2]) <= {"-c:v", "-pix_fmt", "-crf", "-g"}:
        source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{columns}x{rows}", "-r", rate, "-i", "-"]
        ffmpeg(*source, *inputs, *_EXACT_SCALING, *options, path, feed=np.ascontiguousarray(frames).tobytes())
        return path
    chosen = {flag[1:]: str(value) for flag, value in zip(options[::2], options[1::2], strict=True)}
    codec = chosen.pop("c:v", "libx264")
    form = chosen.pop("pix_fmt", "yuv444p")
    with _open(path, "w") as container:
        stream = container.add_stream(codec, Fraction(rate), chosen, width=columns, height=rows, pix_fmt=form)
        for index, picture in enumerate(frames):
            frame = _converted(av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "rgb24"), form)
            frame.pts = index
            frame.time_base = 1 / Fraction(rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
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
