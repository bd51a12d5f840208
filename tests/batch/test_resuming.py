"""A second run does only what is unfinished or has changed."""

import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from streamfuse import InputError
from streamfuse.batch.state import FILE_NAME, State, fingerprint
from streamfuse.settings.job import JobSettings

from ..support.cameras import wait_until
from ..support.command import STREAMFUSE
from ..support.jobs import run_batch, statuses
from ..support.media import decode


def test_only_changed_jobs_are_redone(jobs):
    assert set(statuses(run_batch("jobs")).values()) == {"done"}
    assert set(statuses(run_batch("jobs", flags={"threads": 3, "overwrite": True})).values()) == {"skipped"}
    shutil.copy(jobs / "a" / "far.png", jobs / "b" / "far.png")
    os.remove("out/c.png")
    assert statuses(run_batch("jobs")) == {"a": "skipped", "b": "done", "c": "done"}
    os.mkdir("moved")
    for name in ("jobs", "out"):
        os.rename(name, f"moved/{name}")
    assert set(statuses(run_batch("moved/jobs", "moved/out")).values()) == {"skipped"}
    assert set(statuses(run_batch("moved/jobs", "moved/out", {"match_exposure": False})).values()) == {"done"}


@pytest.mark.full
def test_a_file_that_is_not_the_batchs_own_is_kept(jobs):
    os.mkdir("out")
    Path("out/a.png").write_text("mine")
    assert "exists; --overwrite" in run_batch("jobs")["a"].error
    Path("out/b.png").write_text("retouched")
    assert statuses(run_batch("jobs")) == {"a": "failed", "b": "failed", "c": "skipped"}
    assert Path("out/b.png").read_text() == "retouched"
    assert statuses(run_batch("jobs", flags={"overwrite": True})) == {"a": "done", "b": "done", "c": "skipped"}


@pytest.mark.full
@pytest.mark.parametrize(("number", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_killed_in_mid_job(jobs, long_pair, number, code):
    (jobs / "long").mkdir()
    for source in long_pair:
        shutil.copy(source, jobs / "long")
    with subprocess.Popen([*STREAMFUSE, "batch", "jobs", "-o", "out", "--workers", "1"]) as batch:
        wait_until(lambda: list(Path("out").glob(".streamfuse-work-*/.*.mp4")) and os.path.exists("out/c.png"))
        [worker] = psutil.Process(batch.pid).children()
        worker.suspend()
        batch.send_signal(number)
        assert batch.wait(60) == code
    if number == signal.SIGKILL:
        worker.resume()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE, 60)
    assert not os.path.exists("out/long.mp4")
    assert statuses(run_batch("jobs")) == {"a": "skipped", "b": "skipped", "c": "skipped", "long": "done"}
    assert len(decode(Path("out/long.mp4"))) == 400
    assert [name for name in os.listdir("out") if name.startswith(".")] == [FILE_NAME]


def test_two_batches_do_not_share_a_folder(jobs):
    os.mkdir("out")
    with closing(State(Path("out"))), pytest.raises(InputError, match="Another batch"):
        run_batch("jobs")


def test_damaged_or_newer_state(jobs):
    os.mkdir("out")
    with closing(sqlite3.connect(f"out/{FILE_NAME}")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="is of version 2"):
        run_batch("jobs")
    Path("out", FILE_NAME).write_text("not a database" * 99)
    with pytest.raises(InputError, match="is damaged"):
        run_batch("jobs")


def test_state_of_version_1_is_understood(tmp_path):
    """The stored values are fixed: a release that computes others would redo every finished job."""
    for name in ("a.png", "b.png", "out.png"):
        (tmp_path / name).write_text("x")
        os.utime(tmp_path / name, ns=(0, 5 * 10**9))
    stored = "38de92d740d8a8a37b2b1422eccec1d84581622c48e2dfddb7f9044c40d58e68"
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database, database:
        database.executescript("CREATE TABLE made (output, stamp, fingerprint); PRAGMA user_version = 1")
        database.execute("INSERT INTO made VALUES (?, '1:5000000000', ?)", (b"out.png", stored))
    job = JobSettings(sources=[tmp_path / "a.png", tmp_path / "b.png"], output=tmp_path / "out.png", crf=20)
    with closing(State(tmp_path)) as state:
        assert state.made_from(job.output[0]) == fingerprint(job, tmp_path)
