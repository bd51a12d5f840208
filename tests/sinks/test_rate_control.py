"""`--bitrate`, and what hardware encoders are told. No such hardware is at hand, so x264 plays its part."""

import av
import numpy as np
import pytest

from streamfuse.errors import InputError
from streamfuse.frame import GREY, Frame
from streamfuse.settings.job import EncodingSettings
from streamfuse.settings.live import OutputSettings
from streamfuse.sinks import encoder, rate_control
from streamfuse.sinks.live.recording import Recorder
from tests.support.cameras import counter_picture
from tests.support.jobs import fuse_files
from tests.support.live import frame_times

FULL_HD = 1920 * 1080 * 30


def options(name, **values):
    settings = EncodingSettings.checked(values)
    chosen = rate_control.quality_options(name, settings) | rate_control.size_options(name, settings, FULL_HD)
    return chosen | rate_control.live_options(name, settings, FULL_HD)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("h264_nvenc", {}, {"rc": "vbr", "cq": "22", "forced-idr": "1"}),
        ("hevc_nvenc", {"crf": 0, "preset": "ultrafast"}, {"cq": "1", "preset": "p1"}),
        ("h264_nvenc", {"bitrate": "4M", "preset": "p6"}, {"b": "4000000", "cq": None, "preset": "p6"}),
        ("h264_qsv", {"crf": 30, "preset": "superfast"}, {"global_quality": "30", "preset": "veryfast", "bf": "0"}),
        ("h264_qsv", {"bitrate": "800k"}, {"b": "800000", "global_quality": None}),
        ("h264_amf", {"crf": 26, "preset": "slow"}, {"rc": "cqp", "qp_i": "26", "qp_p": "26", "quality": "quality"}),
        ("hevc_amf", {"bitrate": 2e6}, {"rc": "vbr_peak", "b": "2000000", "qp_i": None}),
        ("h264_v4l2m2m", {}, {"b": "7464960"}),
        ("h264_v4l2m2m", {"crf": 28}, {"b": "3732480"}),
        ("h264_v4l2m2m", {"crf": 0}, {"b": "25000000"}),
        ("h264_v4l2m2m", {"crf": 10, "bitrate": "1.5M"}, {"b": "1500000"}),
        ("h264_v4l2m2m", {"bitrate": "12M"}, {"b": "12000000"}),
    ],
)
def test_each_kind_of_hardware_gets_a_quality_in_its_own_terms(name, values, expected):
    chosen = options(name, **values)
    assert {key: chosen.get(key) for key in expected} == expected
    assert "crf" not in chosen


@pytest.mark.parametrize("text", ["fast", "4G", "-1M", "4", "", "1e400", True])
def test_a_bit_rate_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError, match="bitrate"):
        EncodingSettings.checked({"bitrate": text})


def noise(count):
    rng = np.random.default_rng(0)
    return [Frame((rng.integers(100, 156, (96, 128), np.uint8),), GREY, index / 30) for index in range(count)]


@pytest.mark.parametrize("name", ["a.mp4#", "a.mp4#crf=10#", "a.mkv#codec=mpeg4#", "a.mp4#preset=ultrafast#"])
def test_a_recording_keeps_to_its_bit_rate(tmp_path, name):
    recorder = Recorder(OutputSettings.from_text(f"{tmp_path}/{name}bitrate=300k"))
    for frame in noise(150):
        recorder.write(frame)
    recorder.close()
    assert next(tmp_path.iterdir()).stat().st_size * 8 / 5 == pytest.approx(300e3, rel=0.3)


def test_a_file_keeps_to_its_bit_rate(tmp_path, clip):
    for rate in ("40k", "400k"):
        fuse_files([clip, clip], tmp_path / f"{rate}.mp4", bitrate=rate, method="average", align="off")
    assert (tmp_path / "400k.mp4").stat().st_size > 3 * (tmp_path / "40k.mp4").stat().st_size


class LikeV4l2:
    """x264 without global headers, made to give its parameter sets only once, and its packets a frame late."""

    def __init__(self, stream, apart):
        self.real = stream
        self.apart = apart
        self.held = []
        self.started = False

    def encode(self, picture):
        ready = self.held
        self.held = [part for packet in self.real.encode(picture) for part in self.split(packet)]
        return ready if picture else ready + self.held

    def split(self, packet):
        data = bytes(packet)
        at = data.index(b"\0\0\1\x65") if packet.is_keyframe else 0
        parts = [data[at:]] if self.started else [data[:at], data[at:]] if self.apart else [data]
        self.started = True
        for part in parts:
            made = av.Packet(part)
            made.pts = made.dts = packet.pts
            made.time_base = packet.time_base
            made.is_keyframe = packet.is_keyframe and part is parts[-1]
            yield made


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts", ".flv"])
def test_headers_that_come_only_with_the_first_packet_reach_every_segment(tmp_path, monkeypatch, suffix, apart):
    tag = encoder.tag
    wrapped = {}

    def without_global_header(context, colour):
        context.flags &= ~av.codec.context.Flags.global_header
        tag(context, colour)

    monkeypatch.setattr(encoder, "tag", without_global_header)
    monkeypatch.setattr(
        encoder.Encoder,
        "_packets",
        lambda self, picture: wrapped.setdefault(self, LikeV4l2(self.stream, apart)).encode(picture),
    )
    recorder = Recorder(OutputSettings.from_text(f"{tmp_path}/a{suffix}#segment=1"))
    for count in range(70):
        recorder.write(Frame((counter_picture(count),), GREY, count / 30))
    recorder.close()
    assert sorted(len(frame_times(path)) for path in tmp_path.glob("a-*")) == [10, 30, 30]


@pytest.mark.parametrize(
    ("packets", "message"),
    [(lambda *_: [], "gives no picture"), (lambda *_: av.error.err_check(-22), "cannot encode: Invalid argument")],
)
def test_an_encoder_that_opens_but_does_not_work_is_refused_at_the_start(tmp_path, monkeypatch, packets, message):
    monkeypatch.setattr(encoder.Encoder, "_packets", packets)
    with pytest.raises(InputError, match=message):
        Recorder(OutputSettings.from_text(f"{tmp_path}/a.mp4")).claim(overwrite=False, resume=False)
