"""Run each page's `sh` and `python` blocks, in order. Blocks that need cameras or services are fenced as `console`."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from streamfuse.demo.footage import write_footage

from ..support.media import decode, ffmpeg
from .test_reference import PAGES


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())


@pytest.fixture(scope="module")
def material(tmp_path_factory):
    """The files that the examples name."""
    drawn, folder = tmp_path_factory.mktemp("drawn"), tmp_path_factory.mktemp("material")
    write_footage(drawn)
    for name in ("near", "far", "visible", "infrared"):
        [film] = drawn.glob(f"*{name}.mp4")
        ffmpeg("-i", film, "-t", 2, "-s", "320x180", folder / f"{name}.mp4")
    near, far = (decode(folder / f"{name}.mp4")[0] for name in ("near", "far"))
    Image.fromarray(near).save(folder / "near.png")
    Image.fromarray(far).save(folder / "far.png")
    Image.fromarray(cv2.rectangle(np.zeros((180, 320), np.uint8), (10, 10), (70, 18), 255, -1)).save(
        folder / "mask.png"
    )
    (folder / "stack").mkdir()
    for index, share in enumerate(np.linspace(0, 1, 6)):
        Image.fromarray(cv2.addWeighted(near, share, far, 1 - share, 0)).save(folder / "stack" / f"{index}.png")
    return folder


@pytest.mark.full
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=lambda page: page.name)
def test_examples_run(page, material, tmp_path):
    shutil.copytree(material, tmp_path, dirs_exist_ok=True)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, command in (("sh", ["bash", "-euo", "pipefail", "-c"]), ("python", [sys.executable, "-c"])):
        script = "\n".join(blocks(page, language))
        done = subprocess.run([*command, script], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")], ids=lambda page: page.name)
def test_toml_is_valid(page):
    assert all(tomllib.loads(block) for block in blocks(page, "toml"))
