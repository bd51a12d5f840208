"""USB cameras for FFmpeg's real V4L2 code, from the reference tool `mock_camera.c`. It works in a child process."""

import subprocess

from . import SHARED, missing, needs, program


def usb_cameras(folder, **cameras):
    """The environment for a process that finds cameras such as `video90="YUYV,160,120,30,0"` in /dev.

    The numbers are the width, the height, the rate, and the frames after each opening until it is unplugged, or 0.
    """
    needs("the reference tools")
    source = SHARED / "tools" / "mock_camera.c"
    if not source.exists():
        missing(f"the reference tool {source}")
    library = folder / "mock_camera.so"
    if not library.exists():
        subprocess.run([program("gcc"), "-O2", "-shared", "-fPIC", "-o", library, source], check=True)
    return {"LD_PRELOAD": str(library)} | {name.replace("video", "CAM"): text for name, text in cameras.items()}
