"""Batches on this machine: results, faults and reports."""

import csv
import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from streamfuse import InputError
from streamfuse.batch.resources import MemoryGate

from ..support.cameras import wait_until
from ..support.command import refusal, streamfuse
from ..support.jobs import fuse_files, run_batch, statuses
from ..support.media import decode
from ..support.plugins import install_stage

CRASHING_PLUGIN = """
import os, signal, streamfuse
class Plugin(streamfuse.Stage):
    def after(self, fused, frames):
        print("a plug-in may print")
        os.kill(os.getpid(), signal.SIGKILL)
"""


def shown(folder="out"):
    return sorted(name for name in os.listdir(folder) if name != ".streamfuse-batch.sqlite")


def test_a_bad_job_fails_alone(jobs):
    (jobs / "b" / "far.png").write_text("no picture")
    (jobs / "c").rename(jobs / "=cmd|[red]c")
    done = streamfuse("batch", "jobs", "-o", "out", code=1)
    assert shown() == ["=cmd|[red]c.png", "a.png", "batch-report.csv"]
    assert "=cmd|[red]c " in done.stdout
    assert "Error: 1 of 3 jobs failed." in done.stderr
    with open("out/batch-report.csv", encoding="utf-8-sig") as file:
        rows = {row["job"]: row for row in csv.DictReader(file)}
    assert {job: row["status"] for job, row in rows.items()} == {"'=cmd|[red]c": "done", "a": "done", "b": "failed"}
    assert "far.png" in rows["b"]["error"]
    alone = fuse_files([jobs / "a" / "far.png", jobs / "a" / "near.png"], "alone.png")
    assert np.array_equal(Image.open("out/a.png"), Image.open(alone))


@pytest.mark.full
def test_a_crashed_worker_fails_one_job(jobs, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", install_stage(tmp_path, "crash", CRASHING_PLUGIN)["PYTHONPATH"])
    entries = [f"[[jobs]]\nname = '{name}'\nsources = 'jobs/{name}/*.png'\n" for name in "abc"]
    Path("jobs.toml").write_text(f"{entries[0]}{entries[1]}plugins.crash = {{}}\n{entries[2]}")
    ended = run_batch("jobs.toml", workers=1, report="report.json")
    assert statuses(ended) == {"a": "done", "b": "failed", "c": "done"}
    assert shown() == ["a.png", "c.png"]
    assert json.loads(Path("report.json").read_text())["jobs"][1]["error"] == "Its worker crashed (Killed)."


def test_every_kind_of_output_and_clash(jobs, clip):
    Path("jobs.csv").write_text(
        "name,sources,output,depth_map,crf\n"
        f"film,{clip}|{clip},deep/film.mp4|frames,,\n"
        "stack,jobs/a,stack.png,depth.png,\n"
        "twice,jobs/b,stack.png,,\n"
        "source,jobs/b,../jobs/c/near.png,,\n"
        "other,jobs/c/near.png|jobs/c/far.png,c.png,,99\n"
        "unknown,jobs/c,c.xyz,,\n"
    )
    ended = run_batch("jobs.csv", flags={"overwrite": True}, workers=1)
    assert [job.status for job in ended.values()] == ["done"] * 2 + ["failed"] * 4
    assert "also that of the job 'stack'" in ended["twice"].error
    assert "is a source of the job 'other'" in ended["source"].error
    assert "'crf'" in ended["other"].error
    assert "out/c.xyz" in ended["unknown"].error
    assert shown() == ["batch-report.csv", "deep", "depth.png", "frames", "stack.png"]
    assert shown("out/deep") == ["film.mp4"]
    assert len(decode(Path("out/deep/film.mp4"))) == len(shown("out/frames")) == 20
    assert [job.status for job in run_batch("jobs.csv").values()][:2] == ["skipped"] * 2


def test_dry_run_writes_nothing(jobs):
    (jobs / "b" / "far.png").unlink()
    lines = streamfuse("batch", "jobs", "-o", "out", "--dry-run", code=1).stdout.splitlines()
    assert lines[0] == "a: fuse jobs/a/far.png, jobs/a/near.png -> out/a.png"
    assert lines[1] == "b: fail. Fusion needs at least 2 sources, but got 1."
    assert os.listdir() == ["jobs"]


@pytest.mark.full
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere", "no such file"),
        ("jobs/a", "no subfolders"),
        ("jobs --mode thremal", "'mode'"),
        ("jobs --method nothing", "no method 'nothing'"),
        ("jobs --extension doc", "'.doc'"),
        ("jobs --report r.txt", ".csv or .json"),
        ("jobs -o jobs/a/near.png", "near.png"),
    ],
)
def test_wrong_usage(jobs, arguments, message):
    assert message in refusal("batch", *arguments.split())
    assert os.listdir() == ["jobs"]


def test_the_report_replaces_no_other_file(jobs):
    Path("mine.csv").write_text("a,b\n")
    with pytest.raises(InputError, match="is not a batch's report"):
        run_batch("jobs", report="mine.csv")


def test_jobs_wait_for_memory():
    gate = MemoryGate(10 * 2**30)
    entered = []

    def job(gigabytes):
        with gate.holding(gigabytes * 2**30):
            entered.append(gigabytes)

    with gate.holding(4 * 2**30):
        job(5)
        (large := threading.Thread(target=job, args=[99])).start()
        large.join(0.2)
        assert entered == [5]
    assert wait_until(lambda: entered == [5, 99], 30)
