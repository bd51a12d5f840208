"""Build thermal cameras' files and frames from their published layouts, with no code of streamfuse."""

import io
import math
import struct

import av
import imagecodecs
import numpy as np
from PIL import Image

from streamfuse.sources import open_recording

CAMERA = {
    "emissivity": 0.93,
    "distance": 12.0,
    "reflected": 281.0,
    "air": 299.0,
    "window": 305.0,
    "transmission": 0.8,
    "humidity": 0.65,
}
R1, B, F, OFFSET, R2 = 17837.5, 1450.4, 1.0, -1143, 0.01233
AIR = (0.006569, 0.01262, -0.002276, -0.00667, 1.9)


def scene(shape=(24, 32), seed=0):
    """°C: a slope with a warm spot and a little noise."""
    y, x = np.mgrid[: shape[0], : shape[1]] / np.array(shape)[:, None, None]
    spot = np.exp(-((x - 0.7) ** 2 + (y - 0.3) ** 2) / 0.01)
    return 18 + 4 * x + 2 * y + 25 * spot + np.random.default_rng(seed).normal(0, 0.03, shape)


def counts_of(celsius):
    return np.rint(12_000 + 190 * (celsius - 18)).astype(np.uint16)


def centikelvin(celsius):
    return np.rint(100 * (celsius + 273.15)).astype(np.uint16)


def flir_celsius(raw, **changes):
    """FLIR's formula, for one count."""
    c = CAMERA | changes

    def signal(kelvin):
        return R1 / (R2 * (math.exp(B / kelvin) - F)) - OFFSET

    a = c["air"] - 273.15
    water = math.sqrt(c["humidity"] * math.exp(1.5587 + 0.06939 * a - 0.00027816 * a**2 + 6.8455e-7 * a**3))
    r = math.sqrt(c["distance"] / 2)
    t = AIR[4] * math.exp(-r * (AIR[0] + AIR[2] * water)) + (1 - AIR[4]) * math.exp(-r * (AIR[1] + AIR[3] * water))
    s = (float(raw) - (1 - t) * signal(c["air"])) / t
    s = (s - (1 - c["transmission"]) * signal(c["window"])) / c["transmission"]
    s = (s - (1 - t) * signal(c["air"])) / t
    s = (s - (1 - c["emissivity"]) * signal(c["reflected"])) / c["emissivity"]
    return B / math.log(R1 / (R2 * (s + OFFSET)) + F) - 273.15


def encoded(pixels, form, **options):
    stored = io.BytesIO()
    Image.fromarray(pixels).save(stored, form, **options)
    return stored.getvalue()


def _camera_record(order, time, rate, changes):
    c = CAMERA | changes
    record = bytearray(0x470)
    struct.pack_into(f"{order}H", record, 0, 2)
    values = (c[key] for key in ("emissivity", "distance", "reflected", "air", "window", "transmission"))
    struct.pack_into(f"{order}6f", record, 0x20, *values)
    struct.pack_into(f"{order}f", record, 0x3C, c["humidity"])
    struct.pack_into(f"{order}3f", record, 0x58, R1, B, F)
    struct.pack_into(f"{order}5f", record, 0x70, *AIR)
    record[0xD4:0xDC] = b"FLIR E99"
    struct.pack_into(f"{order}if", record, 0x308, OFFSET, R2)
    struct.pack_into(f"{order}II", record, 0x384, *divmod(round(1000 * (1.7e9 + time)), 1000))
    struct.pack_into(f"{order}H", record, 0x464, rate)
    return bytes(record)


def _picture_record(order, marker, shape, data):
    return struct.pack(f"{order}3H26x", marker, shape[1], shape[0]) + data


def fff(counts, *, coding="plain", order=">", inner="<", photo=None, png_photo=False, pip=None, time=0.0, **changes):
    """One container. `order` is the byte order of its index, and `inner` that of its records."""
    data = {
        "plain": lambda: counts.astype(f"{inner}u2").tobytes(),
        "png": lambda: encoded(counts.byteswap(), "PNG"),
        "unswapped png": lambda: encoded(counts, "PNG"),
        "jpeg-ls": lambda: bytes(imagecodecs.jpegls_encode(counts)),
    }[coding]()
    records = {0x20: _camera_record(inner, time, 30, changes), 1: _picture_record(inner, 2, counts.shape, data)}
    if photo is not None:
        ycbcr = np.array(Image.fromarray(photo).convert("YCbCr"))
        stored = encoded(ycbcr, "PNG") if png_photo else encoded(photo, "JPEG", quality=95)
        records[0x0E] = _picture_record(inner, 3, photo.shape, stored)
    if pip:
        records[0x2A] = struct.pack("<fhh8x", *pip)
    index = bytes(32)  # a free entry
    body = b""
    for kind, record in records.items():
        index += struct.pack(
            f"{order}HHIIII12x", kind, 1, 100, 1, 64 + 32 * (len(records) + 1) + len(body), len(record)
        )
        body += record
    return b"FFF\0" + bytes(16) + struct.pack(f"{order}III32x", 100, 64, len(records) + 1) + index + body


def _jpeg_with(segments, shown, **options):
    plain = encoded(np.full((48, 64, 3), (200, 30, 120), np.uint8) if shown is None else shown, "JPEG", **options)
    added = b"".join(struct.pack(">BBH", 0xFF, marker, len(data) + 2) + data for marker, data in segments)
    return plain[:2] + added + plain[2:]


def flir_jpeg(container, shown=None, piece=1500, **options):
    pieces = [container[start : start + piece] for start in range(0, len(container), piece)]
    segments = [(0xE1, b"FLIR\0\1" + bytes([n, len(pieces) - 1]) + data) for n, data in enumerate(pieces)]
    return _jpeg_with(segments, shown, **options)


def dji_jpeg(counts):
    data = counts.astype("<u2").tobytes()
    exif = Image.Exif()
    exif[0x010F] = "DJI"
    segments = [(0xE3, data[start : start + 65_532]) for start in range(0, len(data), 65_532)]
    return _jpeg_with([(0xE1, exif.tobytes()), *segments], None)


def irg(celsius, magic=b"\xca\xac", per_kelvin=16, flag=0, photo=None, zero=273.15):
    header = struct.pack("<2sHIHHH", magic, 128, celsius.size, *celsius.shape, flag).ljust(126, b"\0") + b"\xac\xca"
    fine = np.rint((celsius + zero) * per_kelvin).astype("<u2")
    return header + bytes(celsius.size) + fine.tobytes() + (b"{}" if photo is None else encoded(photo, "JPEG"))


def tc001(celsius):
    """The (384, 256, 2) bytes of a YUYV frame."""
    preview = np.interp(celsius, (celsius.min(), celsius.max()), (0, 255)).astype("<u2") | 0x8000
    words = np.vstack([preview, np.rint((celsius + 273.15) * 64).astype("<u2")])
    return words.view(np.uint8).reshape(384, 256, 2)


def lepton(counts, *, tlinear=1, fine=1, header=False, emissivity=1.0):
    words = np.zeros(320 if counts.shape[1] == 160 else 240, np.uint16)
    words[[0, 1, 3, 5, 20, 24]] = 14, 54_919, 0x30, 40_011, 900, 30_515
    words[[99, 100, 208, 209]] = round(8192 * emissivity), 29_515, tlinear, fine
    rows = words.reshape(-1, counts.shape[1])
    return np.vstack([rows, counts] if header else [counts, rows])


def write_video(path, tracks, form, codec="ffv1", stored=None, rate=25):
    """Each track is a list of arrays in the pixel format `form`."""
    with av.open(str(path), "w") as container:
        streams = []
        for frames in tracks:
            streams.append(stream := container.add_stream(codec, rate))
            stream.codec_context.height, stream.codec_context.width = frames[0].shape[:2]
            stream.codec_context.pix_fmt = stored or form
        for index, arrays in enumerate(zip(*tracks, strict=True)):
            for stream, array in zip(streams, arrays, strict=True):
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(array), form)
                frame.pts = index
                container.mux(stream.encode(frame))
        for stream in streams:
            container.mux(stream.encode())
    return path


def saved(path, data):
    if isinstance(data, np.ndarray):
        Image.fromarray(data).save(path)
    else:
        path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def read(name):
    """Every frame of a source, as thermal mode takes it."""
    return list(open_recording(str(name), "thermal").frames())


def celsius_of(name):
    return read(name)[0].thermogram.celsius
