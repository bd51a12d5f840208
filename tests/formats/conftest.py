import json
import os
import shutil

import pytest

from . import RELEASE


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The working folder is a copy of the release's files. Git keeps no times, and a batch's state depends on them."""
    shutil.copytree(RELEASE, tmp_path, dirs_exist_ok=True)
    for name, nanoseconds in json.loads((RELEASE / "batch-mtimes.json").read_text()).items():
        os.utime(tmp_path / "batch" / name, ns=(nanoseconds, nanoseconds))
    monkeypatch.chdir(tmp_path)
    return tmp_path
