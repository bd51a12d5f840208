"""Job lists, and the state and the reports of the batches that ran them."""

import csv
import json
from pathlib import Path

import pytest

from tests.support.jobs import run_batch, statuses

from . import RELEASE, lost

LISTS = {"jobs.csv": ["still", "film", "night", "published"], "jobs.toml": ["stack", "master", "bracket"]}

pytestmark = pytest.mark.usefixtures("stored")


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("name", LISTS)
def test_finished_jobs_are_skipped(name):
    """The state holds a digest of every setting of a job, so this also shows that the list means what it meant."""
    assert statuses(run_batch(f"batch/{name}", "batch/out")) == dict.fromkeys(LISTS[name], "skipped")


def test_a_job_that_has_changed_since_is_redone_and_no_other():
    Path("batch/jobs.csv").write_text((RELEASE / "batch/jobs.csv").read_text().replace("20.5", "21"))
    ended = statuses(run_batch("batch/jobs.csv", "batch/out"))
    assert ended == dict.fromkeys(LISTS["jobs.csv"], "skipped") | {"film": "done"}


def test_the_csv_report_is_replaced_by_one_with_every_column_in_its_place():
    run_batch("batch/jobs.csv", "batch/out")
    old_header, *old = rows(RELEASE / "batch/out/batch-report.csv")
    header, *new = rows("batch/out/batch-report.csv")
    assert header[: len(old_header)] == old_header
    assert [row[:2] for row in new] == [[row[0], "skipped"] for row in old]


def test_the_json_report_is_replaced_by_one_with_every_key():
    report = "batch/out/batch-report.json"
    run_batch("batch/jobs.toml", "batch/out", report=report)
    old = json.loads((RELEASE / report).read_text())
    new = json.loads(Path(report).read_text())
    assert lost(old, new) == []
    assert (new["format"], new["version"]) == (old["format"], old["version"])
    assert [job["status"] for job in new["jobs"]] == ["skipped"] * 3
