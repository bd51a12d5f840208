"""What `streamfuse score` prints for other programs."""

import json

import pytest

from tests.support.command import streamfuse

from . import RELEASE, lost


def score(flag):
    arguments = "out/master.mkv", "near.mp4", "far.mp4", "--reference", "near.mp4"
    return streamfuse("score", *arguments, flag, cwd=RELEASE / "batch").stdout


def test_json_has_every_key():
    old = json.loads((RELEASE / "scores.json").read_text())
    new = json.loads(score("--json"))
    assert lost(old, new) == []
    assert new["version"] == old["version"]
    assert new["scores"]["qabf"] == pytest.approx(old["scores"]["qabf"], abs=1e-3)


def test_csv_has_every_column_and_row():
    old_header, *old = (line.split(",") for line in (RELEASE / "scores.csv").read_text().splitlines())
    header, *new = (line.split(",") for line in score("--csv").splitlines())
    assert [name for name in header if name in old_header] == old_header
    assert [row[:3] for row in new] == [row[:3] for row in old]
