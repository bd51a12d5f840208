import threading

import numpy as np
import pytest

from streamfuse import InputError
from streamfuse.media.convert import to_array
from streamfuse.sources import open_recordings, read_still
from streamfuse.sources.live import is_live
from streamfuse.sources.live.demuxer import DemuxedSource
from streamfuse.sources.video import VideoFile
from tests.support.cameras import wait_until
from tests.support.jobs import fuse_files
from tests.support.live import running
from tests.support.media import decode
from tests.thermal.files import read, saved, write_video

PICTURE = np.random.default_rng(0).integers(0, 256, (10, 14, 3), np.uint8)
AVERAGE = {"method": "average", "align": "off", "match_exposure": False, "codec": "ffv1"}


def ramp(start, count=80):
    return [np.full((16, 24), start + index, np.uint8) for index in range(count)]


@pytest.fixture
def halves(tmp_path):
    return write_video(tmp_path / "halves.mkv", [list(map(np.hstack, zip(ramp(0), ramp(100), strict=True)))], "gray")


@pytest.fixture
def tracks(tmp_path):
    return write_video(tmp_path / "tracks.mkv", [ramp(0), ramp(100)], "gray")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("crop=left", PICTURE[:, :7]),
        ("crop=right", PICTURE[:, 7:]),
        ("crop=top", PICTURE[:5]),
        ("crop=bottom", PICTURE[5:]),
        ("crop=5x4+9+1", PICTURE[1:5, 9:]),
        ("flip=horizontal", PICTURE[:, ::-1]),
        ("flip=vertical", PICTURE[::-1]),
        ("rotate=90", PICTURE[::-1].transpose(1, 0, 2)),
        ("rotate=180", PICTURE[::-1, ::-1]),
        ("rotate=270#flip=horizontal#crop=top", PICTURE[:5].transpose(1, 0, 2)),
    ],
)
def test_crop_flip_and_rotate(tmp_path, options, expected):
    name = f"{saved(tmp_path / 'take#1.png', PICTURE)}#{options}"
    assert np.array_equal(to_array(read_still(name)), expected)
    assert not is_live(name)
    assert is_live(f"{name}#loop")


@pytest.mark.parametrize("form", ["yuv420p", "yuv422p"])
@pytest.mark.parametrize("options", ["crop=right", "crop=5x3+9+7#rotate=90", "crop=bottom#flip=vertical"])
def test_subsampled_planes_keep_their_proportions_at_odd_sizes(tmp_path, form, options):
    [frame] = read(f"{write_video(tmp_path / 'a.mkv', [[PICTURE]], 'rgb24', stored=form)}#{options}")
    assert tuple(plane.shape for plane in frame.planes) == frame.colour.plane_shapes(frame.shape)
    assert all(plane.flags.carray for plane in frame.planes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("crop=14x10+1+0", r"does not fit in .*, which is 14x10"),
        ("crop=middle", "it takes left, right, top, bottom or WxH"),
        ("rotate=45", "it takes 90, 180 or 270"),
        ("track=2", "no track 2 in .*, which has only 1"),
        ("unit=kelvin", "is a colour picture"),
        ("flipp=vertical", "did you mean 'flip'"),
    ],
)
def test_wrong_options(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_still(f"{saved(tmp_path / 'a.png', PICTURE)}#{options}")


def test_two_tracks_and_two_halves_fuse_as_two_files_do_and_are_decoded_once(tmp_path, halves, tracks, monkeypatch):
    passes = []
    own_decode = VideoFile.decode
    monkeypatch.setattr(VideoFile, "decode", lambda self, *rest: passes.append(self.name) or own_decode(self, *rest))
    for path, first, second in (halves, "crop=left", "crop=right"), (tracks, "track=1", "track=2"):
        output = fuse_files([f"{path}#{first}", f"{path}#{second}"], tmp_path / f"out-{path.name}", **AVERAGE)
        assert [frame[0, 0, 0] for frame in decode(output)] == list(range(50, 130))
    assert passes == [str(halves), str(tracks), str(tracks)]


def test_a_half_that_falls_far_behind_or_starts_elsewhere_still_gets_every_frame(halves):
    left, right = open_recordings([f"{halves}#crop=left", f"{halves}#crop=right"])
    slow = right.frames()
    first = next(slow)
    assert [frame.planes[0][0, 0] for frame in left.frames()] == list(range(80))
    assert [frame.planes[0][0, 0] for frame in (first, *slow)] == list(range(100, 180))
    assert (next(left.frames(2.0)).time, next(right.frames()).time) == (pytest.approx(2, abs=0.5), 0)


def test_options_apply_to_each_picture_of_a_stack(tmp_path):
    (tmp_path / "stack").mkdir()
    for index in range(2):
        saved(tmp_path / "stack" / f"{index}.png", PICTURE)
    output = fuse_files([f"{tmp_path / 'stack'}#crop=top"], tmp_path / "out.png", method="average", align="off")
    assert read_still(output).shape == (5, 14)


def test_a_source_with_options_is_never_overwritten(tmp_path):
    path = saved(tmp_path / "a.png", PICTURE)
    with pytest.raises(InputError, match="is also a source"):
        fuse_files([f"{path}#crop=left", f"{path}#crop=right"], path, overwrite=True)


@pytest.mark.parametrize(
    ("graph", "first", "second"),
    [
        ("color=0x202020:s=32x32,format=gray,pad=64:32:color=0xc8c8c8", "crop=left", "crop=right"),
        ("color=0x202020:s=32x32,format=gray[out0];color=0xc8c8c8:s=32x32,format=gray[out1]", "track=1", "track=2"),
    ],
)
def test_the_parts_of_a_live_stream_share_one_connection(graph, first, second, monkeypatch, fake_clock):
    connections = []
    receive = DemuxedSource.receive

    def counted(self, stop):
        connections.append(threading.current_thread())
        return receive(self, stop)

    monkeypatch.setattr(DemuxedSource, "receive", counted)
    with running(f"lavfi:{graph}#{first}", f"lavfi:{graph}#{second}") as (pipeline, collector):
        wait_until(lambda: all(source["presence"] == 1 for source in pipeline.status()["sources"]))
        fused = collector.more(2)[-1]
        sources = pipeline.status()["sources"]
    assert (fused.shape, len(connections)) == ((32, 32), 1)
    assert abs(fused.planes[0].mean() - 116) <= 2
    assert [(source["state"], source["size"]) for source in sources] == [("live", [32, 32])] * 2
