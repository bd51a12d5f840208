import numpy as np
import pytest

from streamfuse import InputError
from streamfuse.calibration.points import read_points
from streamfuse.registration.homography import project
from tests.registration.rigs import error, moved, pose, texture

from .filming import calibrated, photograph

SHAPE = (240, 320)
SPOTS = np.array([[70, 60], [250, 55], [240, 190], [80, 180], [160, 110], [120, 150], [200, 80.0]])
MIRROR = np.array([[-1, 0, 319], [0, 1, 0], [0, 0, 1.0]])


def _rows(truth, spots=SPOTS):
    return "\n".join(",".join(f"{number:.2f}" for number in row) for row in np.hstack([spots, project(truth, spots)]))


def _transforms(folder, text, sources=2, encoding="utf-8"):
    (folder / "spots.csv").write_text(text, encoding=encoding)
    return read_points(str(folder / "spots.csv"), sources).transforms([SHAPE] * sources)


@pytest.mark.parametrize(
    ("truth", "count"),
    [(pose(SHAPE, turn=90, scale=0.8), 2), (MIRROR, 3), (pose(SHAPE, tilt=0.2), 4), (pose(SHAPE, tilt=0.2), 7)],
)
def test_more_spots_allow_more_kinds_of_transform(truth, count, tmp_path):
    assert error(_transforms(tmp_path, _rows(truth, SPOTS[:count]))[1], truth, SHAPE) < 0.05


def test_whole_pixels_are_not_taken_for_perspective(tmp_path):
    spots = np.hstack([SPOTS, np.rint(project(pose(SHAPE, turn=3, scale=1.05), SPOTS))])[:4]
    assert not _transforms(tmp_path, "\n".join(",".join(map(str, row)) for row in spots))[1][2, :2].any()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "x1,y1,x2,y2\r\n10,20,12.5,20\r\n\r\n200,100,202.5,100\r\n",
        "Our rig\nname;X2;Y2;X1;Y1\ndoor;12,5;20;10;20\nlamp;202,5;100;200;100",
        "# no heading\n10\t20\t12.5\t20\n200\t100\t202.5\t100",
    ],
)
def test_spreadsheets_of_any_make_give_the_same(text, encoding, tmp_path):
    assert np.allclose(_transforms(tmp_path, text, encoding=encoding)[1], pose(SHAPE, right=2.5))


def test_a_source_without_spots_is_found_from_its_pictures(tmp_path):
    scene = texture(SHAPE)
    truth = pose(SHAPE, turn=2, right=7)
    (tmp_path / "spots.csv").write_text("x1,y1,x3,y3\n" + _rows(MIRROR))
    sources = photograph(tmp_path, scene, moved(scene, truth), scene[:, ::-1])
    rig = calibrated(tmp_path, sources, points=tmp_path / "spots.csv")
    assert error(rig.transforms[1], truth, SHAPE) < 0.3
    assert error(rig.transforms[2], MIRROR, SHAPE) < 0.05


def test_a_mistyped_spot_is_pointed_out(tmp_path, caplog):
    _transforms(tmp_path, _rows(np.eye(3)) + "\n150,120,150,150")
    assert "line 8 of" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no spots"),
        ("1,2,3,4", "at least two different spots for source 2"),
        ("1,2,3,4\n1,2,3,4", "at least two different spots"),
        ("1,2,3,4\n5,6,nan,8", "Line 2 of .* has 'nan' for x2"),
        ("1,2,3,4\n5,6,7", "Line 2 of .* needs x1 and y1, and both x and y"),
        ("1,2,3,4,5,6", "Line 1 of .* has more cells than the columns x1,y1,x2,y2"),
        ("x1,y1,x3,y3\n1,2,3,4", "the column x3, but there are only 2 sources"),
        ("x1,y1,x2,x2\n1,2,3,4", "the column x2 twice"),
        ("1,2,3,4\n50,60,70,800", "line 2 of .* outside source 2, which is 320x240"),
        ("10,10,10,10\n200,10,100,100\n10,200,200,200", "flattens the picture"),
    ],
)
def test_a_wrong_file_names_its_fault(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        _transforms(tmp_path, text)
