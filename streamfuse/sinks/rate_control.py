"""Turn `preset`, `crf` and `bitrate` into each encoder's own options, and add those for low latency."""

from math import ceil

from ..errors import InputError, suggestion
from ..settings.job import EncodingSettings
from ..util.workers import usable_cores

Options = dict[str, str]

# x264's presets, with the nearest one of NVENC, QSV and AMF.
_PRESETS = {
    "ultrafast": ("p1", "veryfast", "speed"),
    "superfast": ("p2", "veryfast", "speed"),
    "veryfast": ("p3", "veryfast", "speed"),
    "faster": ("p3", "faster", "balanced"),
    "fast": ("p4", "fast", "balanced"),
    "medium": ("p4", "medium", "balanced"),
    "slow": ("p5", "slow", "quality"),
    "slower": ("p6", "slower", "quality"),
    "veryslow": ("p7", "veryslow", "quality"),
    "placebo": ("p7", "veryslow", "quality"),
}
_PRESET_COLUMNS = ("nvenc", "qsv", "amf")
_DEFAULT_OPTIONS = {
    "libx264": {"preset": "veryfast", "crf": "20"},
    "libx264rgb": {"preset": "veryfast", "crf": "20"},
    "libx265": {"preset": "veryfast", "crf": "22", "x265-params": "log-level=none"},
    "libsvtav1": {"preset": "10", "crf": "28"},
    "libvpx-vp9": {"crf": "26", "b": "0", "deadline": "realtime", "cpu-used": "6", "row-mt": "1"},
    "libvpx": {"crf": "10", "b": "20M", "deadline": "realtime", "cpu-used": "6"},
    "ffv1": {"level": "3"},
    **{name: {"qmin": "2", "qmax": "3"} for name in ("mjpeg", "mpeg4", "mpeg2video")},
}

_HARDWARE = ("nvenc", "qsv", "amf", "v4l2m2m", "videotoolbox")
_BIT_RATE_ONLY = ("v4l2m2m", "videotoolbox")
_HARDWARE_CRF = 22
_BITS_PER_PIXEL = 0.12  # at that crf: 7.5 Mbit/s for 1080p30. Six steps of crf halve it, as they do for x264.
_BIT_RATE_RANGE = 100_000, 25_000_000  # the Raspberry Pi's encoder takes no more

# By encoder or kind of hardware. A key frame that is asked for must be one that a player can start at.
_LOW_LATENCY = {
    "libx264": {"tune": "zerolatency"},
    "libx264rgb": {"tune": "zerolatency"},
    "libx265": {"tune": "zerolatency", "forced-idr": "1"},
    "libvpx-vp9": {"lag-in-frames": "0", "cpu-used": "8"},
    "libvpx": {"lag-in-frames": "0"},
    "libsvtav1": {"svtav1-params": "pred-struct=1"},
    "ffv1": {"g": "1"},  # it makes none on request
    "nvenc": {"bf": "0", "delay": "0", "zerolatency": "1", "forced-idr": "1"},
    "qsv": {"bf": "0", "async_depth": "1", "forced_idr": "1"},
    "amf": {"bf": "0", "async_depth": "1", "forced_idr": "1"},
    "videotoolbox": {"bf": "0", "realtime": "1"},
}
_VERYFAST_PIXELS = 8e6  # a second for each core: up to this, the better preset leaves time for everything else
_ULTRAFAST_PIXELS = 70e6  # a second for each thread; one thread more than is needed costs up to half as much again
_FIXED_QUALITY = {"crf": "-1", "qp": "24"}  # as good as crf 20, without the analysis that takes a third of the time


def hardware_of(encoder: str) -> str | None:
    """The kind of hardware that an encoder such as `h264_nvenc` runs on."""
    kind = encoder.rpartition("_")[2]
    return kind if kind in _HARDWARE else None


def quality_options(encoder: str, settings: EncodingSettings) -> Options:
    """Options that the encoder does not have, it ignores: one command may write several kinds of output."""
    hardware = hardware_of(encoder)
    if (encoder.startswith("libx26") or hardware) and (settings.crf or 0) > 51:
        raise InputError(f"The crf of {encoder} goes up to 51.")
    options = _hardware_quality(encoder, hardware, settings) if hardware else _software_quality(encoder, settings)
    return options | _preset(encoder, settings.preset)


def size_options(encoder: str, settings: EncodingSettings, pixels: float) -> Options:
    """For an encoder that knows only bit rates, the one that suits `crf` at so many pixels a second."""
    if hardware_of(encoder) not in _BIT_RATE_ONLY or (settings.bitrate and settings.crf is None):
        return {}
    crf = _HARDWARE_CRF if settings.crf is None else settings.crf
    lowest, highest = _BIT_RATE_RANGE
    wanted = max(pixels * _BITS_PER_PIXEL * 2 ** ((_HARDWARE_CRF - crf) / 6), lowest)
    return {"b": str(round(min(wanted, settings.bitrate or highest)))}


def live_options(encoder: str, settings: EncodingSettings, pixels: float) -> Options:
    """No frame is held back, and x264 gets a preset that leaves time for fusion at so many pixels a second."""
    options = dict(_LOW_LATENCY.get(hardware_of(encoder) or encoder, {}))
    if encoder == "libx265":
        options["preset"] = settings.preset or "ultrafast"
    elif encoder == "libsvtav1" and settings.bitrate and settings.crf is None:
        options["maxrate"] = str(settings.bitrate)  # its low-delay mode has no variable bit rate
    elif encoder.startswith("libx264"):
        cores = usable_cores()
        preset = settings.preset or ("veryfast" if pixels < _VERYFAST_PIXELS * cores else "ultrafast")
        threads = ceil(pixels / (_ULTRAFAST_PIXELS if preset == "ultrafast" else _VERYFAST_PIXELS))
        options |= {"preset": preset, "threads": str(min(threads, cores))}
        if preset == "ultrafast" and settings.crf is None and not settings.bitrate:
            options |= _FIXED_QUALITY
    return options


def _preset(encoder: str, preset: str | None) -> Options:
    if preset is None:
        return {}
    if encoder.startswith("libx26") and preset not in _PRESETS:
        raise InputError(f"There is no preset '{preset}': {suggestion(preset, _PRESETS)}")
    if encoder == "libsvtav1" and not preset.isdecimal():
        raise InputError("The presets of libsvtav1 are the numbers 0 to 13.")
    hardware = hardware_of(encoder)
    if hardware in _PRESET_COLUMNS and preset in _PRESETS:
        preset = _PRESETS[preset][_PRESET_COLUMNS.index(hardware)]
    return {"quality" if hardware == "amf" else "preset": preset}


def _software_quality(encoder: str, settings: EncodingSettings) -> Options:
    options = dict(_DEFAULT_OPTIONS.get(encoder, {}))
    if settings.bitrate:
        options = {key: value for key, value in options.items() if key not in ("crf", "qmin", "qmax")}
        if encoder == "libsvtav1":
            options["b" if settings.crf is None else "maxrate"] = str(settings.bitrate)
        elif encoder.startswith("libx26") and settings.crf is not None:
            options |= _ceiling(settings.bitrate)
        else:
            options |= _ceiling(settings.bitrate) | {"b": str(settings.bitrate)}
    if settings.crf is not None:
        options["crf"] = f"{settings.crf:g}"
    return options


def _hardware_quality(encoder: str, hardware: str, settings: EncodingSettings) -> Options:
    """None of them has a `crf`, and a quality of 0 would mean that none was given."""
    quality = max(round(_HARDWARE_CRF if settings.crf is None else settings.crf), 1)
    limited = _ceiling(settings.bitrate) | {"b": str(settings.bitrate)} if settings.bitrate else {}
    by_quality = settings.crf is not None or not settings.bitrate
    if hardware == "nvenc":
        return {"rc": "vbr"} | limited | ({"cq": str(quality)} if by_quality else {})
    if hardware == "qsv":
        if encoder == "mjpeg_qsv":  # its scale is JPEG's, where more is better
            return {"global_quality": str(max(110 - quality, 1) if quality > 10 else 100)}
        return limited | ({"global_quality": str(quality)} if by_quality else {})
    if hardware == "amf":
        quantiser = str(5 * quality if encoder == "av1_amf" else quality)
        fixed = {"rc": "cqp", "qp_i": quantiser, "qp_p": quantiser}
        if encoder != "hevc_amf":  # it has no B-frames
            fixed["qp_b"] = quantiser
        return {"rc": "vbr_peak"} | limited if limited else fixed
    return {"b": str(settings.bitrate)} if settings.bitrate else {}


def _ceiling(bitrate: int) -> Options:
    return {"maxrate": str(bitrate), "bufsize": str(bitrate)}
