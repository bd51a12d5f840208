"""GStreamer's RTSP server on loopback, as a camera or as a place to publish to. The system's Python runs this."""

import json
import pickle
import sys
import threading
import time

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

H264 = "video/x-h264,stream-format=byte-stream,alignment=au"


def send(source, packets, rate, gone):
    """Packet N leaves at tick N of the machine's clock, so that all cameras show the same frame at once."""
    tick = int(time.monotonic() * rate) + 1
    while not packets[tick % len(packets)][1]:
        tick += 1
    began = time.monotonic()
    while not gone.wait(max(0, tick / rate - time.monotonic())):
        data, _, lead = packets[tick % len(packets)]
        buffer = Gst.Buffer.new_wrapped(data)
        buffer.dts = int((tick / rate - began) * Gst.SECOND)
        buffer.pts = buffer.dts + int(lead * Gst.SECOND)
        source.emit("push-buffer", buffer)
        tick += 1


def camera(factory, settings):
    with open(settings["packets"], "rb") as file:
        packets = pickle.load(file)

    def configure(_, media):
        source = media.get_element().get_by_name("source")
        gone = threading.Event()
        media.connect("unprepared", lambda _: gone.set())
        threading.Thread(target=send, args=(source, packets, settings["rate"], gone), daemon=True).start()

    factory.set_launch(f"( appsrc name=source is-live=true format=time caps={H264} ! rtph264pay name=pay0 pt=96 )")
    factory.connect("media-configure", configure)


def recorder(factory, settings):
    factory.set_transport_mode(GstRtspServer.RTSPTransportMode.RECORD)
    factory.set_latency(100)
    sink = f'filesink location="{settings["record"]}" buffer-mode=unbuffered append=true async=false sync=false'
    factory.set_launch(f"( rtph264depay name=depay0 ! {H264} ! {sink} )")


def demand_password(server, factory, password):
    token = GstRtspServer.RTSPToken()
    token.set_string("media.factory.role", "user")
    auth = GstRtspServer.RTSPAuth()
    auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)  # as most cameras demand
    auth.add_digest("admin", password, token)
    server.set_auth(auth)
    permissions = GstRtspServer.RTSPPermissions()
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("user", permission, True)
    factory.set_permissions(permissions)


def main(settings):
    Gst.init(None)
    server, factory = GstRtspServer.RTSPServer(), GstRtspServer.RTSPMediaFactory()
    server.set_address("127.0.0.1")
    server.set_service(str(settings["port"]))
    (recorder if "record" in settings else camera)(factory, settings)
    if settings["password"]:
        demand_password(server, factory, settings["password"])
    server.get_mount_points().add_factory("/stream", factory)
    if not server.attach(None):
        sys.exit("The port is taken.")
    loop = GLib.MainLoop()
    GLib.io_add_watch(sys.stdin, GLib.PRIORITY_DEFAULT, GLib.IO_HUP, lambda *_: loop.quit())  # the test has died
    print("ready", flush=True)
    loop.run()


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
