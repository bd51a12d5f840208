"""Network cameras on loopback that misbehave on request. They need nothing beside Python.

Each frame shows the moment of its capture as a number (`number_at`), so true skew and latency can be read from any
output with `read_counter`. The audio beeps as that number passes each multiple of `BEEP_EVERY`.
"""

import hashlib
import heapq
import itertools
import math
import random
import re
import socket
import socketserver
import struct
import threading
import time
from collections import deque
from contextlib import suppress
from fractions import Fraction
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

import av
import cv2
import numpy as np

from .cameras import COUNTER_PERIOD, counter_picture, read_counter

TICKS = 30
"""How many times a second the number rises, whatever the camera's rate."""
BEEP_EVERY = 60
BEEP_SECONDS = 0.1
AUDIO_RATE = 8000

_VIDEO, _AUDIO = 0, 1
_CLOCK_RATES = 90_000, AUDIO_RATE
_AUDIO_SAMPLES = 160
_AUDIO_CODECS = {"pcm_mulaw": (0, "PCMU"), "pcm_alaw": (8, "PCMA")}
_MAX_PAYLOAD = 1200
_NTP_EPOCH = 2_208_988_800
_REPORT_PERIOD = 1.0
_REALM = "camera"
_NONCE = "5f1d"


def number_at(moment):
    """The number that every camera shows at this reading of `time.monotonic`."""
    return math.floor(moment * TICKS + 1e-4) % COUNTER_PERIOD


def ticks_between(earlier, later):
    """From one number to another, the short way round."""
    return (later - earlier + COUNTER_PERIOD // 2) % COUNTER_PERIOD - COUNTER_PERIOD // 2


def beeps(moments):
    """Samples from -1 to 1 at these readings of `time.monotonic`."""
    return 0.5 * np.sin(2 * np.pi * 1000 * moments) * (moments % (BEEP_EVERY / TICKS) < BEEP_SECONDS)


class ScriptedCamera:
    """Encodes H.264 for each client, and sends it over TCP or UDP with a sender report each second.

    `picture(number)` gives a grey array; by default the counter at `size` and `level`. `audio` is `pcm_mulaw` or
    `pcm_alaw`. `encoder` adds options of libx264. The login is `admin`. Set the attributes at any time.
    """

    def __init__(
        self,
        *,
        size=(160, 120),
        rate=30,
        level=128,
        picture=None,
        keyframe_interval=0.5,
        b_frames=0,
        encoder=None,
        audio=None,
        password=None,
        sender_reports=True,
        delay=0.0,
        clock_offset=0.0,
    ):
        self.rate = rate
        self.picture = picture or (lambda number: counter_picture(number, size, level))
        self.password = password
        self.sender_reports = sender_reports
        self.delay = delay
        """Seconds that the network holds every packet."""
        self.clock_offset = clock_offset
        """Seconds by which the clock in its sender reports is ahead."""
        self.timestamp_offset = 0.0
        """Seconds added to its RTP timestamps."""
        self.frozen = False
        """The picture stands still while the timestamps run."""
        self.stalled = False
        """Connections stay open, and what is captured meanwhile is never sent."""
        self.loss = 0.0
        """The share of video packets that vanish."""
        self.plays = 0
        self.failed_logins = 0
        self.lost = 0
        self.audio = audio
        self.keyframe_interval = keyframe_interval
        tuning = {"bf": str(b_frames), "x264-params": "b-adapt=0:rc-lookahead=0:sync-lookahead=0:scenecut=0"}
        self.encoder = {"preset": "ultrafast", "crf": "18"} | (tuning if b_frames else {"tune": "zerolatency"})
        self.encoder |= encoder or {}
        self.port = 0
        self.clients = set()
        self._server = None
        self._login = f"admin:{quote(password, safe='')}@" if password else ""

    @property
    def url(self):
        """With the password that it was made with."""
        return f"rtsp://{self._login}127.0.0.1:{self.port}/stream"

    def start(self):
        """Start, or start again on the same port."""
        self._server = _Server(("127.0.0.1", self.port), _Session)
        self._server.camera = self
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.05,), name="camera-listen", daemon=True).start()
        return self

    def hang_up(self):
        for client in self.clients.copy():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def kill(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()
            self.hang_up()

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()


def camera_for(half, **values):
    """Shows the counter in the top (0) or bottom (1) half of a grey picture, so that an average of two shows both."""

    def picture(number):
        parts = [counter_picture(number, (160, 60)), np.full((60, 160), 125, np.uint8)]
        return np.vstack(parts[:: -1 if half else 1])

    return ScriptedCamera(picture=picture, **values)


def numbers(frames, half):
    """What the camera for this half shows in each frame."""
    return np.array([read_counter(frame.planes[0][60 * half : 60 * half + 60]) for frame in frames])


class _Server(socketserver.TCPServer):
    allow_reuse_address = True

    def process_request(self, request, address):
        threading.Thread(target=self._serve, args=(request, address), name="camera-session", daemon=True).start()

    def _serve(self, request, address):
        self.camera.clients.add(request)
        with suppress(OSError), request:
            self.finish_request(request, address)
        self.camera.clients.discard(request)


class _Track:
    """One RTP stream of one client."""

    def __init__(self, kind, payload_type, send):
        self.send = send
        self.report_due = 0.0
        self._payload_type = payload_type
        self._clock_rate = _CLOCK_RATES[kind]
        self._ssrc = 0x5F00 + kind
        self._sequence = itertools.count(random.randrange(2**16))
        self._base = random.randrange(2**32)

    def timestamp(self, moment):
        return (self._base + round(moment * self._clock_rate)) % 2**32

    def packet(self, payload, moment, marker):
        fields = marker << 7 | self._payload_type, next(self._sequence) % 2**16, self.timestamp(moment), self._ssrc
        return struct.pack("!BBHII", 0x80, *fields) + payload

    def report(self, moment, wall_time):
        ntp = round((wall_time + _NTP_EPOCH) * 2**32) % 2**64
        return struct.pack("!BBHIQIII", 0x80, 200, 6, self._ssrc, ntp, self.timestamp(moment), 0, 0)


class _Session(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        self.camera = self.server.camera
        self._tracks = {}
        self._writing = threading.Lock()
        self._gone = threading.Event()
        with socket.socket(type=socket.SOCK_DGRAM) as self._udp:
            self._udp.bind(("127.0.0.1", 0))
            try:
                while request := self._read_request():
                    self._answer(*request)
            finally:
                self._gone.set()

    def _read_request(self):
        while (first := self.rfile.read(1)) == b"$":  # a receiver report
            self.rfile.read(int.from_bytes(self.rfile.read(3)[1:]))
        words = (first + self.rfile.readline()).decode().split()
        lines = iter(lambda: self.rfile.readline().decode().strip(), "")
        headers = {name.lower(): value for name, _, value in (line.partition(": ") for line in lines)}
        return len(words) == 3 and (words[0], words[1], headers)

    def _answer(self, method, url, headers):
        status = "200 OK"
        reply = {"CSeq": headers["cseq"], "Session": "1"}
        body = ""
        if method == "OPTIONS":
            reply["Public"] = "OPTIONS, DESCRIBE, SETUP, PLAY, TEARDOWN"
        elif not self._logged_in(method, headers.get("authorization")):
            status = "401 Unauthorized"
            reply["WWW-Authenticate"] = f'Digest realm="{_REALM}", nonce="{_NONCE}"'
        elif method == "DESCRIBE":
            body = self._description()
            reply |= {"Content-Type": "application/sdp", "Content-Base": f"{url}/", "Content-Length": len(body)}
        elif method == "SETUP":
            reply["Transport"] = self._set_up(int(url[-1]), headers["transport"])
        lines = [f"RTSP/1.0 {status}", *(f"{name}: {value}" for name, value in reply.items()), "", body]
        self._write("\r\n".join(lines).encode())
        if method == "PLAY" and status == "200 OK":
            self.camera.plays += 1
            threading.Thread(target=self._play, name="camera-play", daemon=True).start()

    def _logged_in(self, method, authorization):
        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        password = self.camera.password
        if not password or not authorization:
            return not password
        given = dict(re.findall(r'(\w+)="([^"]*)"', authorization))
        right = given["response"] == md5(md5("admin", _REALM, password), _NONCE, md5(method, given["uri"]))
        self.camera.failed_logins += not right
        return right

    def _description(self):
        lines = ["v=0", "o=- 0 0 IN IP4 127.0.0.1", "s=camera", "c=IN IP4 127.0.0.1", "t=0 0"]
        lines += ["m=video 0 RTP/AVP 96", "a=rtpmap:96 H264/90000", "a=fmtp:96 packetization-mode=1", "a=control:0"]
        if self.camera.audio:
            number, name = _AUDIO_CODECS[self.camera.audio]
            lines += [f"m=audio 0 RTP/AVP {number}", f"a=rtpmap:{number} {name}/{AUDIO_RATE}", "a=control:1"]
        return "\r\n".join([*lines, ""])

    def _set_up(self, kind, transport):
        first = int(re.search(r"(?:interleaved|client_port)=(\d+)", transport)[1])
        over_tcp = "interleaved" in transport

        def send(data, is_report):
            if over_tcp:
                self._write(struct.pack("!cBH", b"$", first + is_report, len(data)) + data)
            else:
                self._udp.sendto(data, ("127.0.0.1", first + is_report))

        self._tracks[kind] = _Track(kind, _AUDIO_CODECS[self.camera.audio][0] if kind else 96, send)
        port = self._udp.getsockname()[1]
        return transport if over_tcp else f"{transport};server_port={port}-{port}"

    def _write(self, data):
        with self._writing:
            self.request.sendall(data)

    def _play(self):
        camera = self.camera
        makers = {_VIDEO: self._video, _AUDIO: self._audio}
        streams = {kind: makers[kind](track) for kind, track in self._tracks.items()}
        due = [(next(stream), kind) for kind, stream in streams.items()]
        heapq.heapify(due)
        self._network = deque()
        with suppress(OSError):
            while True:
                leaves = self._network[0][0] + camera.delay if self._network else math.inf
                if self._gone.wait(max(0, min(due[0][0], leaves) - time.monotonic())):
                    return
                if leaves <= due[0][0]:
                    _, track, data, is_report = self._network.popleft()
                    track.send(data, is_report)
                else:
                    heapq.heapreplace(due, (next(streams[due[0][1]]), due[0][1]))

    def _send(self, track, now, packets):
        camera = self.camera
        if camera.sender_reports and now >= track.report_due:
            track.report_due = now + _REPORT_PERIOD
            wall_time = now + time.time() - time.monotonic() + camera.clock_offset
            self._network.append((now, track, track.report(now + camera.timestamp_offset, wall_time), True))
        self._network.extend((now, track, packet, False) for packet in packets)

    def _video(self, track):
        """Gives the moment of each frame, and captures that frame when it is resumed."""
        camera = self.camera
        chance = random.Random(camera.plays)
        encoder = picture = None
        keyframe_due = 0.0
        start = now = time.monotonic()
        while True:
            now = (math.floor(now * camera.rate + 1e-4) + 1) / camera.rate
            yield now
            if camera.stalled:
                continue
            if picture is None or not camera.frozen:
                picture = camera.picture(number_at(now))
            if encoder is None or picture.shape != (encoder.height, encoder.width):
                encoder = _video_encoder(picture.shape, camera)
            frame = av.VideoFrame.from_ndarray(np.vstack([picture, np.full_like(picture[::2], 128)]), "yuv420p")
            frame.pts = round((now - start) / encoder.time_base)
            if now >= keyframe_due - 1e-4:
                keyframe_due = now + camera.keyframe_interval
                frame.pict_type = av.video.frame.PictureType.I
            for encoded in encoder.encode(frame):
                shown = start + float(encoded.pts * encoder.time_base) + camera.timestamp_offset
                payloads = list(_payloads(bytes(encoded)))
                packets = [track.packet(payload, shown, payload is payloads[-1]) for payload in payloads]
                kept = [packet for packet in packets if chance.random() >= camera.loss]
                camera.lost += len(packets) - len(kept)
                self._send(track, now, kept)

    def _audio(self, track):
        camera = self.camera
        encoder = av.CodecContext.create(camera.audio, "w")
        encoder.sample_rate = AUDIO_RATE
        encoder.layout = "mono"
        encoder.format = "s16"
        for first in itertools.count(round(time.monotonic() * AUDIO_RATE), _AUDIO_SAMPLES):
            now = (first + _AUDIO_SAMPLES) / AUDIO_RATE
            yield now
            if camera.stalled:
                continue
            samples = beeps((first + np.arange(_AUDIO_SAMPLES)) / AUDIO_RATE) * 32767
            frame = av.AudioFrame.from_ndarray(samples.astype(np.int16)[None], "s16", "mono")
            frame.sample_rate = AUDIO_RATE
            began = first / AUDIO_RATE + camera.timestamp_offset
            self._send(track, now, [track.packet(bytes(encoded), began, False) for encoded in encoder.encode(frame)])


def _video_encoder(shape, camera):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = shape
    encoder.pix_fmt = "yuv420p"
    encoder.time_base = Fraction(1, _CLOCK_RATES[_VIDEO])
    encoder.framerate = Fraction(camera.rate).limit_denominator(1001)
    encoder.thread_count = 1
    encoder.options = {"g": "100000", "forced-idr": "1"} | camera.encoder
    return encoder


def _payloads(annex_b):
    """Each NAL unit alone, or in the fragments that RFC 6184 calls FU-A."""
    for unit in re.split(b"\0?\0\0\1", annex_b)[1:]:
        if len(unit) <= _MAX_PAYLOAD:
            yield unit
            continue
        for start in range(1, len(unit), _MAX_PAYLOAD):
            ends = (start == 1) << 7 | (start + _MAX_PAYLOAD >= len(unit)) << 6
            yield bytes([unit[0] & 0xE0 | 28, ends | unit[0] & 0x1F]) + unit[start : start + _MAX_PAYLOAD]


class SnapshotCamera:
    """Gives one numbered picture for each HTTP request, or an error while it is `broken`."""

    def __init__(self, name="snap.jpg", size=(160, 120)):
        self.requests = []
        self.broken = False
        self._name = name
        self._size = size

    def __enter__(self):
        camera = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                camera.requests.append(time.monotonic())
                kind = "png" if camera._name.endswith("png") else "jpeg"
                picture = cv2.imencode(f".{kind}", counter_picture(number_at(time.monotonic()), camera._size))[1]
                with suppress(OSError):
                    self.send_response(503 if camera.broken else 200)
                    self.send_header("Content-Type", f"image/{kind}")
                    self.send_header("Content-Length", str(picture.size))
                    self.end_headers()
                    self.wfile.write(picture.tobytes())

            def log_message(self, *arguments):
                pass

        self._server = HTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/{self._name}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), name="camera-listen", daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()
