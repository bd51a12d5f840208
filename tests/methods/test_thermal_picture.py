"""What the thermal picture shows by day, by night, in glare and in smoke, and how it passes between them."""

import cv2
import numpy as np
import pytest

import streamfuse
from tests.registration.rigs import write_rig
from tests.support import data, pictures, tool
from tests.support.thermal import levels, texture, vifb_pairs

THERMAL = {"mode": "thermal", "align": "off"}
SHAPE = (240, 320)
HORIZON = 70
FIGURE = np.s_[140:190, 152:168]
INSIDE = np.s_[146:184, 156:164]
BESIDE = np.s_[140:190, 176:186]
SKIES = ["carWhite", "manWalking", "road_00233", "road_04424"]
DAYS = [
    "thermal/road_04424",
    "thermal/road_00233",
    "thermal/manWalking",
    "thermal/snow",
    "thermal/walking",
    "people_extra/road_08721",
    "people_extra/road_08756",
    "people_extra/road_00548",
    "people_extra/road_04229",
]


def street(ground=150, sky=230, coat=None, heat=200):
    """A bright, cold sky over textured ground, with a warm figure. Without a `coat` it is hidden."""
    visible = texture(SHAPE, ground, ground / 10)
    visible[:HORIZON] = sky
    infrared = texture(SHAPE, 100, 5, seed=1)
    infrared[:HORIZON] -= 70
    infrared[FIGURE] = heat
    if coat is not None:
        visible[FIGURE] = coat
    return [levels(cv2.GaussianBlur(plane, (0, 0), 0.7)) for plane in (visible, infrared)]


def with_glare(visible, centre=(165, 160), radius=50, strength=700):
    rows, columns = np.indices(visible.shape)
    return levels(visible + strength * np.exp(-((rows - centre[0]) ** 2 + (columns - centre[1]) ** 2) / radius**2))


def contrast(picture):
    return picture[INSIDE].mean() - picture[BESIDE].mean()


@pytest.mark.parametrize("ground", [150, 40])
def test_a_bright_sky_stays_as_it_is_down_to_the_horizon(ground):
    pair = street(ground)
    assert np.abs(streamfuse.fuse(pair, **THERMAL).astype(int) - pair[0])[: HORIZON - 2].max() <= 6


def test_by_day_the_ground_is_the_visible_one_and_a_dark_coat_stays_dark():
    pair = street(coat=50)
    fused = streamfuse.fuse(pair, **THERMAL).astype(int)
    assert np.abs(fused - pair[0])[HORIZON + 20 :, :100].mean() < 1
    assert fused[INSIDE].max() <= 50


@pytest.mark.parametrize("ground", [15, 60, 110, 150, 200])
def test_a_hidden_figure_shows_on_any_ground(ground):
    assert abs(contrast(streamfuse.fuse(street(ground), **THERMAL))) > 45


def test_in_darkness_cold_things_show_too():
    visible, infrared = street(ground=8, sky=5)
    infrared[100:130, 40:60] = 50
    fused = streamfuse.fuse([visible, infrared], **THERMAL).astype(int)
    assert fused[105:125, 70:80].mean() - fused[105:125, 45:55].mean() > 40
    assert contrast(fused) > 85


@pytest.mark.parametrize("place", [np.s_[90:110, 40:70], np.s_[150:153, 180:230], np.s_[110:125, 150:170]])
def test_by_night_a_lamp_or_a_sign_stays_bright_even_beside_a_figure(place):
    visible, infrared = street(ground=20, sky=10)
    visible[place] = 230
    fused = streamfuse.fuse([visible, infrared], **THERMAL)
    assert fused[place].mean() > 200
    assert contrast(fused) > 85


@pytest.mark.full
def test_by_night_a_lamp_that_is_warm_stays_bright():
    visible, infrared = street(ground=15, sky=10)
    lamp = np.s_[88:100, 60:72]
    visible[lamp] = 245
    infrared[lamp] = 190
    assert streamfuse.fuse([visible, infrared], **THERMAL)[92:96, 64:68].min() > 225


@pytest.mark.full
def test_by_night_a_lit_road_is_not_dimmed_by_a_dark_infrared_picture():
    visible = levels(texture(SHAPE, 20, 3))
    visible[160:] += 50
    infrared = np.full(SHAPE, 12, np.uint8)
    infrared[60:110, 270:286] = 140
    fused = streamfuse.fuse([visible, infrared], **THERMAL)
    assert fused[190:, :150].mean() > 0.85 * visible[190:, :150].mean()


def test_by_day_an_even_road_stays_even_however_it_is_warmed():
    visible, infrared = street()
    rows, columns = np.indices(SHAPE)
    road = abs(columns - 160) < 2.5 * (rows - 100)
    visible[road] = 125
    infrared[road] = levels(200 + 40 * np.sin(rows / 2.5) * np.sin(rows / 11))[road]
    change = cv2.blur(streamfuse.fuse([visible, infrared], **THERMAL) - visible.astype(float), (15, 15))
    assert np.abs(change[150:]).max() < 5


def test_the_night_does_not_pump_as_a_hot_figure_comes_and_goes():
    present = street(ground=120, sky=100, heat=250)
    present[0][:] = 120  # smoke
    present[1] = levels(present[1] - 60.0 * (present[1] < 200))
    absent = [present[0], np.minimum(present[1], 60)]
    fuser = streamfuse.Fuser(**THERMAL)
    grounds = [fuser.push(pair)[100:, :60].mean() for pair in [present, *[absent] * 45, *[present] * 45]]
    assert np.ptp(grounds) < 10


@pytest.mark.parametrize(("ground", "sky"), [(20, 10), (80, 60), (150, 230)])
@pytest.mark.parametrize("radius", [20, 35, 60, 110])
@pytest.mark.parametrize("heat", [140, 240])
def test_a_figure_shows_inside_glare(ground, sky, radius, heat):
    visible, infrared = street(ground, sky, heat=heat)
    fused = streamfuse.fuse([with_glare(visible, radius=radius), infrared], **THERMAL)
    assert contrast(fused) >= 0.7 * contrast(infrared)


@pytest.mark.parametrize("smoke", [120, 180, 240])
def test_a_figure_shows_in_smoke(smoke):
    visible, infrared = street()
    fused = streamfuse.fuse([levels(smoke + 0.03 * (visible - 150.0)), infrared], **THERMAL)
    assert contrast(fused) >= 0.7 * contrast(infrared)


@pytest.mark.parametrize(("ground", "sky"), [(20, 10), (120, 100)])
def test_a_warm_face_keeps_its_features(ground, sky):
    visible, infrared = street(ground, sky, heat=235)
    infrared[160:166, 152:168] = 205
    fused = streamfuse.fuse([visible, infrared], **THERMAL).astype(int)
    assert fused.max() < 245
    assert fused[148:154, 156:164].mean() - fused[162:164, 156:164].mean() > 20


@pytest.mark.parametrize(("ground", "sky", "step"), [(150, 230, 1), (40, 200, 5), (30, 20, 5)])
def test_a_narrower_infrared_view_has_no_outline(ground, sky, step, tmp_path):
    visible, infrared = street(ground, sky)
    rig = write_rig(tmp_path / "rig.json", [SHAPE, (180, 200)], [np.array([[1, 0, -60], [0, 1, -30], [0, 0, 1.0]])])
    fused = streamfuse.fuse([visible, infrared[30:210, 60:260]], mode="thermal", align=rig)
    change = fused.astype(float) - visible
    assert np.abs(change[:, :40]).max() <= 1
    for inside in (change[35:55, 70:250], change[95:200, 70:110], change[95:200, 210:250]):
        assert abs(inside.mean()) <= step
    assert abs(contrast(fused)) > 45


def test_dusk_passes_smoothly_and_keeps_the_figure():
    visible, infrared = street()
    fuser = streamfuse.Fuser(**THERMAL)
    grounds = []
    contrasts = []
    for light in np.linspace(1, 0.05, 300):
        fused = fuser.push([levels(visible * light), infrared])
        grounds.append(fused[100:, :100].mean())
        contrasts.append(contrast(fused))
    assert np.abs(np.diff(grounds)).max() < 1
    assert np.diff(grounds).clip(0).sum() < 15
    assert (np.abs(contrasts) < 40).sum() <= 10  # as it turns from dark on light to light on dark


def test_headlights_that_sweep_by_do_not_move_the_rest_of_the_picture():
    visible, infrared = street(ground=45, sky=20)
    fuser = streamfuse.Fuser(**THERMAL)
    sweep = [with_glare(visible, (215, column), 60) for column in range(-160, 480, 16)]
    corners = [fuser.push([frame, infrared])[:40].mean() for frame in [visible, *sweep, *[visible] * 20]]
    assert np.ptp(corners) < 4
    assert np.abs(np.diff(corners)).max() < 0.5


def test_a_flash_of_light_does_not_turn_night_into_day():
    visible, infrared = street(ground=40, sky=30)
    fuser = streamfuse.Fuser(**THERMAL)
    before = fuser.push([visible, infrared]).astype(int)
    for _ in range(10):
        lit = fuser.push([levels(visible * 5.0), infrared])
    assert contrast(lit) > 70
    assert np.abs(fuser.push([visible, infrared]) - before).mean() < 10


@pytest.mark.full
@pytest.mark.parametrize(("ground", "sky"), [(175, 140), (220, 185)])
def test_a_blue_sky_that_is_darker_than_the_sunlit_ground_is_not_the_night(ground, sky):
    visible, infrared = street(ground, sky)
    assert np.abs(streamfuse.fuse([visible, infrared], **THERMAL).astype(int) - visible)[:, :100].mean() < 1


def real_pair(name):
    return pictures(name)[::-1]


@pytest.mark.full
@pytest.mark.parametrize("name", SKIES)
def test_a_real_sky_is_kept(name):
    pair = real_pair(f"thermal/{name}")
    kept = tool("judge").sky_kept(*pair, streamfuse.fuse(pair, mode="thermal"))
    print(f"sky kept {kept:.3f}")
    assert 0.95 <= kept <= 1.02


@pytest.mark.full
def test_a_black_police_car_stays_black():
    pair = real_pair("thermal/road_04424")
    car = np.s_[165:190, 10:90]
    assert streamfuse.fuse(pair, mode="thermal")[car].mean() <= pair[0][car].mean()


@pytest.mark.full
def test_on_a_dim_day_without_sky_dark_cars_stay_darker_than_the_road():
    visible, infrared = real_pair("thermal/fight")
    cars = (visible < 50) & (infrared > 160)
    assert cars.mean() > 0.02
    assert streamfuse.fuse([visible, infrared], **THERMAL)[cars].mean() < np.median(visible)


@pytest.mark.full
@pytest.mark.parametrize("name", ["road_03813", "road_03909", "road_05514", "road_07081", "road_07504"])
def test_a_night_that_the_haze_of_lamps_makes_bright_shows_the_infrared_picture(name):
    pair = real_pair(f"people_extra/{name}")
    assert np.corrcoef(pair[1].ravel(), streamfuse.fuse(pair, **THERMAL).ravel())[0, 1] > 0.8


def with_figure_in_glare(name, across, size=1.0):
    """A real pair with both drawn in, and the figure's mask. At `size` 1 the figure is a third of the height."""
    visible, infrared = real_pair(name)
    rows, columns = visible.shape
    x = int(across * columns)
    y = int(0.62 * rows)
    figure = np.zeros(visible.shape, np.float32)
    unit = int(size * rows)
    cv2.ellipse(figure, (x, y), (unit // 20, unit // 7), 0, 0, 360, 1, -1)
    cv2.circle(figure, (x, y - unit // 6), unit // 32, 1, -1)
    scene = 0.75 * infrared
    infrared = levels(scene + cv2.GaussianBlur(figure, (0, 0), 1) * (min(scene.max() + 40, 235) - scene))
    return [with_glare(visible, (y, x), rows / 5, 600), infrared], figure


@pytest.mark.full
@pytest.mark.parametrize(
    "name", ["thermal/manCall", "thermal/carWhite", "thermal/walkingnight", "people_extra/road_04598"]
)
@pytest.mark.parametrize("across", [0.33, 0.6])
def test_a_drawn_figure_shows_inside_drawn_glare_on_a_real_scene(name, across):
    pair, _ = with_figure_in_glare(name, across)
    kept = tool("judge").target_contrast(pair[1], streamfuse.fuse(pair, **THERMAL))
    print(f"target contrast {kept:.3f}")
    assert kept >= 0.6


@pytest.mark.full
@pytest.mark.parametrize("name", DAYS)
def test_so_it_does_by_day_among_sunlit_things(name):
    """The judge takes the hottest 2% of the pixels. Only the large figure fills them: the small one shares them with
    sunlit things outside the glare, which by day stay as the visible camera shows them, so its own outline is used.
    """
    pair, _ = with_figure_in_glare(name, 0.5, 1.5)
    large = tool("judge").target_contrast(pair[1], streamfuse.fuse(pair, **THERMAL))
    pair, figure = with_figure_in_glare(name, 0.5)
    fused = streamfuse.fuse(pair, **THERMAL)
    ring = cv2.dilate(figure, np.ones((31, 31))) > cv2.dilate(figure, np.ones((11, 11)))
    kept, there = (picture[figure > 0].mean() - picture[ring].mean() for picture in (fused, pair[1]))
    among = tool("judge").target_contrast(pair[1], fused)
    print(f"target contrast: large {large:.3f}, small {kept / there:.3f}, small and the sunlit things {among:.3f}")
    assert large >= 0.6
    assert kept / there >= 0.7


def at_1080_rows(pair):
    scale = 1080 / len(pair[0])
    return [cv2.resize(plane, None, fx=scale, fy=scale, interpolation=cv2.INTER_CUBIC) for plane in pair]


@pytest.mark.full
def test_large_pictures_with_their_larger_cells_score_as_small_ones_do():
    judge = tool("judge")
    scores = []
    for pair in map(at_1080_rows, vifb_pairs()):
        fused = streamfuse.fuse(pair, **THERMAL)
        scores.append(judge.qabf(*pair, fused))
        assert judge.burnt_out(*pair, fused) <= 0.01
    print(f"Qabf {np.mean(scores):.4f}")
    assert np.mean(scores) >= 0.63
    for name in SKIES:
        pair = at_1080_rows(real_pair(f"thermal/{name}"))
        assert 0.95 <= judge.sky_kept(*pair, streamfuse.fuse(pair, **THERMAL)) <= 1.02
    pair = at_1080_rows(real_pair("glare/elecbike"))
    assert judge.target_contrast(pair[1], streamfuse.fuse(pair, **THERMAL)) >= 0.7


@pytest.mark.full
@pytest.mark.parametrize("folder", ["thermal", "people", "glare"])
def test_nothing_real_burns_out(folder):
    for path in sorted(data(folder).iterdir()):
        pair = real_pair(f"{folder}/{path.name}")
        assert tool("judge").burnt_out(*pair, streamfuse.fuse(pair, **THERMAL)) <= 0.01, path.name


@pytest.mark.full
@pytest.mark.parametrize("align", ["off", "auto"])
def test_a_real_rider_shows_behind_a_headlight(align):
    pair = real_pair("glare/elecbike")
    kept = tool("judge").target_contrast(pair[1], streamfuse.fuse(pair, mode="thermal", align=align))
    print(f"target contrast {kept:.3f}")
    assert kept >= 0.7
