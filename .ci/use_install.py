"""Run the demo and fetch the web page with the streamfuse of the environment named on the command line."""

import re
import socket
import subprocess
import sys
import time
import urllib.request
from importlib.metadata import files
from pathlib import Path

PATIENCE = 600  # seconds: the first run compiles the kernels

environment = Path(sys.argv[1]).resolve()
program = environment / "bin" / "streamfuse"
folder = environment / "demo"
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def check_contents():
    installed = {path.as_posix() for path in files("streamfuse")}
    packages = {path.split("/")[0] for path in installed if ".dist-info" not in path} - {".."}
    assert packages == {"streamfuse", "streamfuse_kernels"}, packages
    assert {f"{package}/py.typed" for package in packages} <= installed


def check_demo():
    subprocess.run([program, "demo", "-o", folder], check=True, timeout=PATIENCE)
    assert list(folder.glob("*.mp4"))
    assert [*folder.glob("*.png"), *folder.glob("*.jpg")]


def fetch(address, path):
    with direct.open(f"http://{address}/{path.lstrip('/')}", timeout=30) as response:
        return response.read()


def wait_for_frames(daemon, address):
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            return fetch(address, "health")
        except OSError:
            assert daemon.poll() is None, "the live demo ended"
            assert time.monotonic() < deadline, "no frames flow"
            time.sleep(0.5)


def check_page():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    with subprocess.Popen([program, "demo", "--live", "-o", folder, "--listen", address]) as daemon:
        try:
            wait_for_frames(daemon, address)
            assets = re.findall(r'(?:src|href)="([^"]+\.(?:js|css|svg))"', fetch(address, "").decode())
            assert assets
            assert all(fetch(address, asset) for asset in assets)
        finally:
            daemon.terminate()
    assert daemon.returncode == 0, daemon.returncode


check_contents()
check_demo()
check_page()
print(f"{environment.name}: the demo runs and the page is served.")
