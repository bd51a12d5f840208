"""Jobs from folders, CSV and TOML."""

import os

import pytest

from streamfuse import InputError
from streamfuse.batch.manifest import list_jobs
from streamfuse.limits import MAX_JOBS
from streamfuse.settings.job import BatchSettings

SHEET = "source1,source2,output,crf,denoise\nnär.mp4,far.mp4,sharp.mp4,20.5,yes\n"


def listed(path, flags=None, **settings):
    return list_jobs(BatchSettings.checked({"jobs": path, **settings}), flags or {})


def names(paths):
    return [os.path.basename(path) for path in paths]


def make(folder, *files):
    for file in files:
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).touch()


def test_subfolders_in_natural_order_without_strays(tmp_path):
    make(tmp_path, "10/a.mp4", "10/b.MOV", "10/preview.jpg", "2/2.png", "2/10.JPG", "2/Thumbs.db", "notes.txt")
    make(tmp_path, ".git/a.png", "__MACOSX/a.png", "out/old.png", "v1.2/near/1.png", "v1.2/far/1.png", "void/a.txt")
    jobs = listed(tmp_path, output=tmp_path / "out")
    assert [(job.name, names(job.sources), names(job.outputs)) for job in jobs] == [
        ("2", ["2.png", "10.JPG"], ["2.png"]),
        ("10", ["a.mp4", "b.MOV"], ["10.mp4"]),
        ("v1.2", ["far", "near"], ["v1.2.mp4"]),
        ("void", [], []),
    ]
    assert jobs[-1].error == "It holds no videos or pictures."


@pytest.mark.parametrize(
    ("flags", "extension", "expected"),
    [
        ({"codec": "ffv1"}, [], ["film.mkv", "still.png"]),
        ({}, ["TIF"], ["film.mp4", "still.tif"]),
        ({}, [".webm", "jpg"], ["film.webm", "still.jpg"]),
    ],
)
def test_extensions(tmp_path, flags, extension, expected):
    make(tmp_path, "film/a.mp4", "film/b.mp4", "still/a.png", "still/b.png")
    assert [names(job.outputs)[0] for job in listed(tmp_path, flags, extension=extension)] == expected


@pytest.mark.parametrize(
    ("visible", "infrared"),
    [
        ("visible.mp4", "infrared.mp4"),
        ("rgb.png", "ir.png"),
        ("cam2.mp4", "cam1_Thermal.mp4"),
        ("stairsRGB.mp4", "stairs.mp4"),
        ("FLIR_0001_rgb.jpg", "FLIR_0001.jpg"),
        ("first.mp4", "IR01.mp4"),
        ("vi/1.png", "ir/1.png"),
    ],
)
def test_names_settle_the_thermal_order(tmp_path, visible, infrared):
    make(tmp_path / "ir_rig", visible, infrared)
    [job] = listed(tmp_path, {"mode": "thermal"})
    assert names(job.sources) == [visible.split("/")[0], infrared.split("/")[0]]
    assert not job.warnings


def test_names_that_do_not_settle_it(tmp_path):
    make(tmp_path / "job", "first.mp4", "third.mp4")
    [job] = listed(tmp_path, {"mode": "thermal"})
    assert job.warnings == ["The names do not tell visible from infrared, so first.mp4 is taken as visible."]


def test_a_list_keeps_its_order_where_numbers_count_on_it(tmp_path):
    (tmp_path / "j.csv").write_text("source,source,name,offset.2\nir.mp4,rgb.mp4,a,\nir.mp4,rgb.mp4,b,1\n")
    turned, kept = listed(tmp_path / "j.csv", {"mode": "thermal"})
    assert (names(turned.sources), turned.warnings) == (["rgb.mp4", "ir.mp4"], [])
    assert names(kept.sources) == ["ir.mp4", "rgb.mp4"]
    assert "names suggest otherwise" in kept.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        SHEET.encode(),
        SHEET.encode("utf-8-sig"),
        SHEET.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        SHEET.replace(",", ";").replace("20.5", "20,5").encode(),
        ("sep=;\n" + SHEET.replace(",", ";")).encode(),
        f"My jobs,,,,\n\n{SHEET},,,,\n".encode(),
        'Output,CRF,Source 2,Source 1,Denoise,\n"sharp.mp4", 20.5 ,far.mp4,.\\när.mp4,TRUE,\n'.encode(),
        "sources,output,crf,denoise,version,Remarks\nnär.mp4|far.mp4,sharp.mp4,20.5,1,1,dusk".encode(),
    ],
)
def test_a_sheet_however_it_is_saved(tmp_path, content):
    (tmp_path / "jobs.csv").write_bytes(content)
    [job] = listed(tmp_path / "jobs.csv", output=tmp_path / "out")
    settings = job.settings()
    assert list(map(os.path.normpath, settings.sources)) == [str(tmp_path / "när.mp4"), str(tmp_path / "far.mp4")]
    assert (settings.output, settings.crf, settings.denoise) == ([str(tmp_path / "out" / "sharp.mp4")], 20.5, True)


def test_own_settings_beat_flags_which_beat_defaults(tmp_path):
    (tmp_path / "jobs.toml").write_text(
        '[defaults]\ncrf = 10\npreset = "slow"\nalign = "rig.json"\noffset = {1 = 0.5}\n'
        '[[jobs]]\nname = "a"\nsources = ["a.mp4", "b.mp4"]\n'
        '[[jobs]]\noutput = "b.mkv"\nsources = ["a.mp4", "b.mp4"]\ncrf = 30\noffset = {2 = 1}\n',
        encoding="utf-16",
    )
    first, second = (job.settings() for job in listed(tmp_path / "jobs.toml", {"crf": 20}))
    assert (first.crf, first.preset, first.output) == (20, "slow", [str(tmp_path / "a.mp4")])
    assert (second.crf, second.offset, second.align) == (30, {1: 0.5, 2: 1}, str(tmp_path / "rig.json"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("j.csv", "source1,source2,ouput\n", "unknown column 'ouput': did you mean 'output'"),
        ("j.csv", "a.mp4,b.mp4,c.mp4\n", "needs a header row"),
        ("j.csv", "sources,output\n", "has no jobs"),
        ("j.csv", "sources,output\na.mp4,b.mp4,c.mp4\n", "Line 2 .* 'c.mp4' under no heading"),
        ("j.csv", "sources,crf,crf\n", "two columns 'crf'"),
        ("j.csv", "sources,version\na,2\n", "version 2"),
        ("j.toml", "[[job]]\n", "did you mean 'jobs'"),
        ("j.toml", "version = 2\n[[jobs]]\n", "'version' should be less than or equal to 1"),
        ("j.toml", "[defaults]\nmod = 'focus'\n[[jobs]]\n", "did you mean 'mode'"),
        ("j.toml", "[defaults]\noutput = 'a.mp4'\n[[jobs]]\n", "its own 'output'"),
        ("j.xlsx", "", "must be a folder, a .csv file or a .toml file"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        listed(tmp_path / name)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ("sources = 3", "takes file names"),
        ("sources = ['a', 'b']", "needs an output or a name"),
        ("sources = ['a', 'b']\nname = '../up'", "cannot be a file's"),
        ("output = 'a.png'", "names no sources"),
    ],
)
def test_a_bad_entry_fails_alone(tmp_path, job, message):
    (tmp_path / "j.toml").write_text(f"[[jobs]]\n{job}\n[[jobs]]\nname = 'good'\nsources = ['a', 'b']")
    bad, good = listed(tmp_path / "j.toml")
    assert message in bad.error
    assert good.status == "waiting"


@pytest.mark.full
def test_too_many_jobs(tmp_path):
    (tmp_path / "j.csv").write_text("sources,output\n" + "a,b\n" * (MAX_JOBS + 1))
    with pytest.raises(InputError, match="more jobs than the limit of 100,000"):
        listed(tmp_path / "j.csv")
