"""Flags follow from the settings models."""

import re
from pathlib import Path
from typing import Annotated, Literal

import pytest
import typer
from pydantic import Field
from typer.testing import CliRunner

from streamfuse.cli import batch, fuse, live, reports
from streamfuse.cli.options import flag_of, for_typer, with_flags
from streamfuse.errors import InputError
from streamfuse.settings.job import BatchSettings, JobSettings
from streamfuse.settings.live import LiveSettings
from streamfuse.settings.model import Flag, Parameters

from ..support.command import refusal, streamfuse
from ..support.media import decode

STAGE = "output set rate codec preset crf duration threads overwrite"
COMPARED = "mode method align match-exposure no-match-exposure thermal-range black-hot offset threads overwrite"
JOB = f"{STAGE} {COMPARED} denoise inpaint plugin highlight end"
RELEASED = {
    fuse.fuse: f"{JOB} depth-map",
    fuse.restore: STAGE,
    fuse.inpaint: f"{STAGE} mask",
    batch.batch: f"{JOB} extension workers scheduler split report dry-run",
    live.publish: "key trust duration",
    reports.compare: f"{COMPARED} output at",
    reports.calibrate: "output mode points duration overwrite",
    reports.score: "reference metric json csv plot interval offset overwrite",
}


def invoke(command, line):
    app = typer.Typer(rich_markup_mode=None)
    app.command()(for_typer(command, flags=True))
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def flags_in_help(command):
    return {
        flag for line in re.findall(r"(?m)^  -.*", invoke(command, "--help")) for flag in re.findall(r"--[\w-]+", line)
    }


def parsed(model, line):
    given = {}

    @with_flags(lambda: model.model_fields)
    def command(**settings):
        given.update(settings)

    invoke(command, line)
    return given


@pytest.mark.parametrize("command", RELEASED, ids=lambda command: command.__name__)
def test_the_released_flags_remain(command):
    assert {f"--{name}" for name in RELEASED[command].split()} <= flags_in_help(command)


@pytest.mark.parametrize(
    ("command", "model"),
    [(fuse.fuse, JobSettings), (fuse.fuse, LiveSettings), (batch.batch, JobSettings), (batch.batch, BatchSettings)],
)
def test_every_setting_has_a_flag(command, model):
    names = model.model_fields.keys() - {"sources", "jobs", "plugins", "zones"} | {"plugin"}
    assert set(map(flag_of, names)) <= flags_in_help(command)


def test_a_new_setting_needs_only_its_field():
    class Settings(Parameters):
        look: Literal["natural", "heat"] = Field("natural", description="The look.")
        audio: Annotated[int | Literal["off"], Flag("N|off")] = Field(1, description="The source of the audio.")
        steady: bool = Field(True, description="Smooth over time.")
        gain: float = Field(1, description="The gain.")

    assert parsed(Settings, "") == {}
    given = parsed(Settings, "--look heat --audio 2 --no-steady --gain 0")
    assert Settings.checked(given) == Settings(look="heat", audio=2, steady=False, gain=0)


def test_tables_are_given_an_entry_at_a_time():
    line = "--set a=1 --set score.every=2 --plugin restore --offset 2=-0.4 --no-denoise"
    assert parsed(JobSettings, line) == {
        "set": {"a": "1"},
        "plugins": {"restore": {}, "score": {"every": "2"}},
        "offset": {"2": "-0.4"},
        "denoise": False,
    }
    with pytest.raises(InputError, match="--offset takes N=SECONDS, not '2'"):
        parsed(JobSettings, "--offset 2")


def test_tolerance_is_for_live_runs(monkeypatch, clip, tmp_path):
    runs = []
    monkeypatch.setattr(fuse, "run_live", runs.append)
    invoke(fuse.fuse, "lavfi:testsrc lavfi:testsrc -o a.mp4 --tolerance 0.25")
    assert LiveSettings.checked(runs[0]).tolerance == 0.25
    assert "--tolerance is for live" in refusal("fuse", clip, clip, "-o", tmp_path / "a.mp4", "--tolerance", 1)


@pytest.mark.full
def test_a_switch_turns_off_a_manifest_s_default(tmp_path, clip):
    (tmp_path / "a.mp4").write_text("someone's file")
    manifest = tmp_path / "jobs.toml"
    manifest.write_text(f"defaults.overwrite = true\n[[jobs]]\nname = 'a'\nsources = ['{clip}', '{clip}']")
    assert "a: fuse" in streamfuse("batch", manifest, "--dry-run").stdout
    assert "exists" in streamfuse("batch", manifest, "--dry-run", "--no-overwrite", code=1).stdout


@pytest.mark.full
def test_a_batch_writes_a_depth_map_for_each_job(tmp_path, monkeypatch, clip):
    monkeypatch.chdir(tmp_path)
    pair = f"{clip}|{clip}"
    Path("jobs.csv").write_text(f"sources,output,depth_map\n{pair},a.mp4,\n{pair},day/a.mp4,\n{pair},b.mp4,own.png\n")
    command = "batch", "jobs.csv", "-o", "out", "--workers", 1, "--align", "off", "--depth-map"
    streamfuse(*command, "maps/depth.png")
    maps = sorted(Path("out").rglob("*.png"))
    assert list(map(str, maps)) == ["out/day/maps/a-depth.png", "out/maps/a-depth.png", "out/own.png"]
    assert [len(decode(path)) for path in maps] == [1, 1, 1]
    assert "3 skipped" in streamfuse(*command, "maps/depth.png").stderr
    assert ".png or .tif" in refusal(*command, "depth.jpg")
