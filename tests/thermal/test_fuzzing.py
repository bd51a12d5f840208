"""Cut and garbled files give frames or one sentence, and never take much memory."""

import os
import tracemalloc

import numpy as np
import pytest

from streamfuse import InputError
from streamfuse.sources import open_recording
from streamfuse.sources.thermal import ThermalRecording

from . import files
from .files import fff, flir_jpeg
from .test_formats import COUNTS, PHOTO, SCENE, matrix, npy, tiff

ROUNDS = int(os.environ.get("STREAMFUSE_FUZZ_ROUNDS", 60))
MAX_BYTES = 32 * 2**20  # far below the frame limit: a small file must not be trusted for a large frame
WORDS = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\0\x20\0\x20", b"FFF\0"]
SAMPLES = {
    "plain.fff": lambda: fff(COUNTS, photo=PHOTO, pip=(1.4, 3, 2)),
    "flir.jpg": lambda: flir_jpeg(fff(COUNTS, coding="png", photo=PHOTO, png_photo=True, pip=(1.4, 3, 2))),
    "frames.seq": lambda: b"".join(fff(COUNTS, order="<", time=time) for time in range(3)),
    "frames.csq": lambda: b"".join(fff(COUNTS, coding="jpeg-ls", time=time) for time in range(3)),
    "dji.jpg": lambda: files.dji_jpeg(files.counts_of(files.scene((256, 320)))),
    "infiray.irg": lambda: files.irg(SCENE, photo=PHOTO),
    "float.tif": lambda: tiff(SCENE.astype("f4")),
    "tiled.tif": lambda: tiff(SCENE, compression="lzw", tile=(16, 16), extratags=[(42113, "s", 0, "-9999")]),
    "frames.npy": lambda: npy(np.stack([SCENE, SCENE])),
    "matrix.csv": lambda: matrix(";", ",").encode(),
}


def damaged(data, random):
    if random.random() < 0.25:
        return data[: random.integers(len(data))]
    data = bytearray(data)
    for _ in range(random.integers(1, 6)):
        # Mostly near the start, where the headers are.
        at = int(random.integers(min(len(data), random.choice([64, 320, 1600, len(data)]))))
        patch = WORDS[random.integers(len(WORDS))] if random.random() < 0.4 else random.bytes(1)
        data[at : at + len(patch)] = patch
    return bytes(data)


def read_all(path):
    for role in "thermal", "visible":
        recording = open_recording(path, role)
        # Damage can also make it an ordinary picture, which Pillow reads.
        for frame in recording.frames() if isinstance(recording, ThermalRecording) else ():
            if frame.thermogram and frame.thermogram.summary:
                assert np.isfinite(frame.thermogram.summary).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_frames_or_one_sentence(tmp_path, name, capfd):
    whole = SAMPLES[name]()
    path = files.saved(tmp_path / name, whole)
    read_all(path)
    messages = []
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            path.write_bytes(damaged(whole, np.random.default_rng(seed)))
            tracemalloc.reset_peak()
            try:
                read_all(path)
            except InputError as error:
                messages.append(str(error))
            assert tracemalloc.get_traced_memory()[1] < MAX_BYTES, seed
    finally:
        tracemalloc.stop()
    assert messages
    assert [text for text in messages if "\n" in text or name not in text or not text.endswith(".")] == []
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["plain.fff", "flir.jpg", "dji.jpg", "infiray.irg", "float.tif", "frames.npy"])
def test_a_file_cut_inside_its_heat_is_refused(tmp_path, name):
    whole = SAMPLES[name]()
    for share in 0.05, 0.2, 0.4:
        with pytest.raises(InputError, match=r"cut short|missing|damaged"):
            files.read(files.saved(tmp_path / name, whole[: int(share * len(whole))]))
