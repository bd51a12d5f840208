"""The thermal method on one pair of 8-bit grey stills, in plain array arithmetic.

The kernels are tested against it. `fuse` runs on numpy arrays and on torch tensors alike, so that
`benchmarks/people/fit.py` can follow a detector's gradient back to the constants.
"""

from functools import reduce
from types import SimpleNamespace

import numpy as np

WHITE = 242


def ramp(value, low, high):
    return ((value - low) / (high - low)).clip(0, 1)


def larger(a, b):
    return b + (a - b).clip(min=0)


def smaller(a, b):
    return b + (a - b).clip(max=0)


def dominance(ratio, parity):
    return ratio**2 / (ratio**2 + parity**2)


def rows_at(plane, rows):
    return plane[np.clip(rows, 0, len(plane) - 1)]


def filtered(plane, taps, step=1):
    """Each way: the taps, centred on every run of `step` samples, with the edges repeated."""
    for _ in range(2):
        starts = np.arange(0, len(plane), step) - (len(taps) - step) // 2
        plane = sum(tap / sum(taps) * rows_at(plane, starts + at) for at, tap in enumerate(taps)).T
    return plane


def blurred(plane, radius):
    return filtered(plane, [radius + 1 - abs(step) for step in range(-radius, radius + 1)])


def dilated(plane, radius):
    for _ in range(2):
        rows = np.arange(len(plane))
        plane = reduce(larger, (rows_at(plane, rows + step) for step in range(-radius, radius + 1))).T
    return plane


def opened(plane, radius):
    return dilated(-dilated(-plane, radius), radius)


def opened_along_rows(plane, radius):
    for extreme in np.min, np.max:
        plane = extreme(
            [rows_at(plane.T, np.arange(plane.shape[1]) + step) for step in range(-radius, radius + 1)], 0
        ).T
    return plane


def enlarged(plane, shape, factor, array=np.asarray):
    for side in shape:
        places = (np.arange(side) + 0.5) / factor - 0.5
        above = np.floor(places).astype(int)
        way = array((places - above).astype(np.float32))[:, None]
        plane = (rows_at(plane, above) * (1 - way) + rows_at(plane, above + 1) * way).T
    return plane


def halved(plane):
    """Means of two, rounded up: first down, then across."""
    for _ in range(2):
        plane = np.ceil((plane[:-1:2] + plane[1::2]) / 2).T
    return plane


def cells_of(plane):
    return filtered(plane, (1, 3, 5, 7, 7, 5, 3, 1), 4)


def activity(plane, step, row_step=1):
    wide = np.pad(plane, [(1, 1 + -side % step) for side in plane.shape], "edge")
    gradient = abs(wide[2:, 1:-1] - wide[:-2, 1:-1]) + abs(wide[1:-1, 2:] - wide[1:-1, :-2])
    return filtered(gradient[::row_step].repeat(row_step, 0) / 2, (1,) * step, step)


def _quantile(plane, weights, share):
    counts = np.bincount(np.clip(plane + 0.5, 0, 255).astype(int).ravel(), weights.ravel(), 256)
    rank = share * counts.sum()
    level = np.searchsorted(counts.cumsum(), rank, "right")
    return float(level - 0.5 + (rank - counts[:level].sum()) / counts[level])


def _scene(m, visible_activity, infrared_activity):
    seen = m.distinct + 1e-3
    m.coldest, m.lower, m.median, m.upper = (_quantile(m.infrared, seen, share) for share in (0.01, 0.25, 0.5, 0.75))
    m.spread = max(m.upper - m.lower, 12)
    m.hottest = _quantile(m.peak, seen, 0.995)
    m.visible_median = _quantile(m.visible, seen, 0.5)
    sky = _quantile(m.visible, seen * ramp(m.lower + 2 - m.infrared, 0, 1), 0.5)
    detail = np.average(visible_activity, weights=seen)
    m.dull = float(1 - 0.9 * ramp(detail, 21, 27))
    m.prominence = np.float64(m.hottest - m.median) / m.spread
    ratio = (detail + 1) / (np.average(infrared_activity, weights=seen) + 1)
    bright = ramp(np.float64(m.visible_median + sky) / 2, 134, 170) * ramp(ratio, 0.2, 0.35)
    detailed = max(ramp(ratio, 0.9, 1.5), ramp(detail, 17, 25)) * ramp(np.float64(m.visible_median), 66, 86)
    usual = np.float64(m.visible_median)
    brightest = _quantile(m.visible, seen, 0.995)
    lamps = ramp(brightest / (usual + 1), 2.5, 3.1)
    even = (1 - lamps) * ramp(detail / (usual + 1), 0.16, 0.22) * ramp(usual, 40, 60)
    dark_sky = ramp(m.median - m.infrared, 0, 10) * ramp(min(usual, 180) - m.visible, 5, 25)
    dark_sky = (dark_sky * m.distinct)[: -(-len(seen) // 4)].mean()
    hazy = ramp(dark_sky, 0.42, 0.6) * ramp(np.float64(brightest), 230, 245) * (1 - ramp(detail, 17, 25))
    m.night = float(ramp(1 - (1 - hazy) * (1 - (1 - bright) * (1 - max(detailed, even))), 0.3, 0.75))
    m.haze = float(ramp(usual, 18, 28) * (1 - ramp(ratio, 1, 1.5)) * (1 - ramp(np.float64(sky), 160, 190)))
    m.fading = 0.85 * m.night * m.haze


def _sky(m):
    sky = dilated(ramp((m.lower + m.upper) / 2 - m.infrared, 2, 10) * ramp(m.visible, 150, 190), 1)
    for row in range(1, len(sky)):
        sky[row] = np.minimum(sky[row], dilated(sky[row - 1 : row], 2)[0])
    return blurred(dilated(sky, 1), 2)


def _target(m, level):
    start = m.median + (1.8 - 0.7 * m.night) * m.spread
    return ramp(level, start, start + (2 - 0.7 * m.night) * m.spread)


def measure(visible, infrared):
    """All that no fitted constant touches: pixels, cells, tiles and the scene's statistics."""
    m = SimpleNamespace(visible_pixels=visible.astype(np.float32), infrared_pixels=infrared.astype(np.float32))
    m.cell = 8 if min(visible.shape) >= 960 else 4
    visible, infrared = (halved(plane) if m.cell == 8 else plane for plane in (m.visible_pixels, m.infrared_pixels))
    m.light = cells_of(visible)
    m.heat = cells_of(infrared)
    m.nearby = blurred(m.heat, 1)
    m.fine_visible = blurred(activity(visible, 4, 2), 1)
    m.fine_infrared = blurred(activity(infrared, 4, 2), 1)
    side = m.side = max(round(min(m.light.shape) / 40), 1)
    reach = min((side + 1) // 2, 8)

    def pooled(cells):
        return filtered(cells, (1,) * side, side)

    def second_difference(cells):
        rows = np.arange(len(cells))
        return abs(rows_at(cells, rows - reach) + rows_at(cells, rows + reach) - 2 * cells)

    visible_activity, infrared_activity, unshared = (
        pooled(second_difference(cells) + second_difference(cells.T).T) * side / (2 * reach)
        for cells in (m.light, m.heat, m.light - m.heat)
    )
    m.visible = pooled(m.light)
    m.infrared = pooled(m.heat)
    m.peak = m.heat
    for _ in range(2):
        m.peak = np.maximum.reduceat(m.peak, np.arange(0, len(m.peak), side)).T
    unshared = unshared + 0.05 * abs(m.visible - m.infrared)
    m.distinct = ramp(unshared / (visible_activity + infrared_activity + 0.5), 0.1, 0.4)
    _scene(m, visible_activity, infrared_activity)

    m.background = blurred(opened(m.infrared, 6), 2)
    m.beside = blurred(opened_along_rows(m.infrared, 6), 2)
    m.visible_mean = blurred(m.visible, 2)
    m.infrared_mean = blurred(m.infrared, 2)
    visible_detail = blurred(visible_activity, 2)
    infrared_detail = blurred(infrared_activity, 2)
    m.ratio = (infrared_detail + 0.5) / (visible_detail + 0.5)
    m.wide_ratio = (blurred(infrared_detail, 4) + 0.3) / (blurred(visible_detail, 4) + 0.3)
    top_hat = (m.infrared - m.background).clip(min=0)
    weight = 1 / (1 + (top_hat / 40) ** 2)
    m.surround = blurred(m.visible * weight, 4) / blurred(weight, 4)
    m.slope = blurred(top_hat * (m.surround - m.visible), 2) / (blurred(top_hat**2, 2) + 30)

    warmer = (m.infrared - m.infrared_mean).clip(min=0)
    slope = blurred(warmer * (m.visible_mean - m.visible), 2) / (blurred(warmer**2, 2) + 10)
    narrow = m.infrared - opened_along_rows(m.infrared, 2)
    whole = narrow / ((m.infrared - m.beside).clip(min=0) + 1)
    narrow = blurred(dilated(ramp(narrow, 20, 55) * ramp(whole, 0.55, 0.85), 1), 2)
    sky = _sky(m)
    empty_sky = sky * (1 - ramp(m.peak, m.median + 0.6 * m.spread, m.median + 1.2 * m.spread))
    glare = ramp(m.visible_mean, 200, 250)
    veiled = larger(ramp(m.visible_mean - min(m.visible_median, 180), 10, 45), _target(m, m.peak)).clip(min=m.night)
    m.blind = ramp(m.ratio * (1 + 2 * glare), 3.5, 9) * veiled * (1 - empty_sky) * m.distinct
    m.sky = sky * (1 - blurred(dilated(m.blind, 6), 2))
    m.narrow = narrow
    m.figure = narrow * (1 - ramp(larger(abs(slope), 1.3 * m.slope), 0.22, 0.57)) * (1 - m.sky) * (1 - m.blind)
    bright = 100 + 40 * float(ramp(m.prominence, 6, 10))
    stays_dark = ramp(m.slope, 0, 0.1) * ramp(m.surround, bright, bright + 25)
    shown = larger(1 - ramp(m.ratio, 1.5, 3), ramp(m.slope, 0.15, 0.3)) * (1 - ramp(m.prominence, 5, 7))
    m.allowed = (1 - larger(stays_dark, shown) * (1 - m.blind) * (1 - m.night)) * m.distinct
    m.target_background = m.background.clip(max=m.median + 1.5 * m.spread)
    contrast = (m.peak - m.target_background).clip(min=0)
    target = _target(m, m.peak) * m.allowed
    hidden = m.blind * ramp(contrast + 25 * glare, 40, 60) * (0.9 * contrast + 30 * glare + 15)
    m.headroom = larger(
        blurred(dilated((0.82 * target * contrast).clip(max=182), 7), 9), blurred(dilated(hidden.clip(max=182), 9), 9)
    )
    m.near_target = blurred(dilated(target * ramp(contrast, 20, 40), 2), 2)
    m.contrast = blurred(dilated(contrast, 1), 2)
    dazzled = larger(
        ramp(m.peak - m.beside, 10, 25) * ramp(m.visible_mean, 170, 220),
        target * ramp(m.visible, 190, 240) * ramp(slope, -1.5, -0.7),
    )
    m.dazzled = blurred(dilated(dazzled, 2), 2)
    m.unlit = blurred(opened(m.visible, 4), 2)
    m.lamp_level = (m.unlit + 25).clip(min=max(m.visible_median + 50, 180 * m.haze)) + 400 * m.dazzled
    return m


def _tile_gains(m, tuning):
    stretch = min(max(130 / (m.hottest - m.coldest + 1), 1), 1.9)
    middle = max((m.visible_median + m.median) / 2, m.median - m.coldest)
    middle = min(middle, max(WHITE - m.hottest + m.median, 0.85 * m.median))
    night = m.distinct * m.night * (1 - m.sky)
    day = m.distinct * (1 - m.night)

    def shaded(level):
        floor = smaller(level, m.unlit).clip(max=80 - 35 * m.haze)
        return level + night * (larger(middle + 0.35 * (level - m.visible_median), floor) - level)

    headroom = larger(m.headroom * m.distinct * (1 - m.sky), night * max(185 - middle, 0))
    level = shaded(m.visible_mean)
    width = (0.4 * headroom).clip(max=35)
    over = (level.clip(min=0) - (255 - headroom - width).clip(min=0)).clip(min=0)
    compression = 1 - over**2 / ((over + width + 1) * (level.clip(min=0) + 1)) * ramp(headroom, 0, 30)
    isolation = larger(m.near_target, m.dazzled) * night * tuning.isolation
    share = dominance(m.wide_ratio**2, tuning.night_parity**2)
    visible = (1 - night * share * (1 - tuning.night_visible)) * (1 - isolation) * compression
    broad = night * stretch
    share = larger(larger(share, dominance(m.ratio**2, tuning.night_parity**2)), isolation)
    infrared = broad * (tuning.night_infrared + share * (1 - tuning.night_infrared))
    offset = level * compression - visible * m.visible_mean - broad * m.median + (broad - infrared) * m.infrared_mean

    ground = shaded(m.surround) * compression + broad * (m.target_background - m.median)
    fitting = (WHITE - ground).clip(min=0) / (m.contrast + 1)
    target_gain = fitting.clip(max=1 + m.night * (stretch - 1))

    dark = ramp(m.slope + ramp(m.surround, 120, 170) * tuning.dark_bias, 0, 0.08) * (1 - m.blind) * (1 - m.figure)
    dark = dark * (1 - ramp(m.ratio, 2, 4))
    hidden = dominance(m.ratio, tuning.hidden_parity) * tuning.hidden_gain * (1 - m.blind) * (1 - m.sky / 2)
    on_light = ramp(smaller(m.surround, m.visible_mean + 30), 132, 138) * (1 - ramp(m.near_target, 0.02, 0.1))
    hidden = hidden * (1 - dark) * (1 - m.figure) + m.figure * (1 - on_light) * tuning.light_figure
    darkening = dark * m.dull * tuning.dark_gain + m.figure * on_light * tuning.dark_figure
    warm_gain = smaller(day * hidden, (1 - m.night) * fitting) - day * darkening
    blind_gain = smaller(1.4 * day, (1 - m.night) * fitting) * m.blind
    sharpening = day * m.dull * tuning.warm_sharpening
    edges = day * (1 - m.sky) * (1 - larger(dark, m.figure * on_light) - m.narrow) * tuning.warm_edges
    return {
        "base": (visible, infrared + blind_gain, offset - blind_gain * m.background),
        "warm": (sharpening, warm_gain, -warm_gain * m.beside - sharpening * m.surround),
        "target": (0 * visible, target_gain, ground - target_gain * m.target_background),
        "masks": (m.beside, m.target_background, m.allowed, isolation, edges, m.lamp_level),
    }


def fuse(m, tuning, array=np.asarray):
    """The fused plane, not rounded, from what `measure` gave. `array` makes the kind of array that `m` holds."""
    base, warm_gains, target_gains, masks = (
        [enlarged(field, m.light.shape, m.side, array) for field in fields]
        for fields in _tile_gains(m, tuning).values()
    )
    beside, target_background, allowed, isolation, edges, lamp_level = masks
    warm = ramp(m.heat - beside, 4, tuning.warm_contrast)
    grown = m.heat + (m.nearby - m.heat).clip(min=0) * tuning.target_growth
    by_night = tuning.night_targets * float(ramp(np.float64(m.night), 0.25, 0.55))
    target = larger(_target(m, grown), by_night * ramp(grown - beside, 6, 46))
    warmer = ramp(grown - target_background, 4, 30)
    target = target * allowed * warmer
    visible, infrared, offset = (
        (1 - target) * (own + warm * added) + target * whole
        for own, added, whole in zip(base, warm_gains, target_gains, strict=True)
    )
    cells = visible * m.light + infrared * m.heat + offset

    stroke = m.light + 1.5 * m.fine_visible
    lamp = ramp(stroke - lamp_level, 0, 50) * ramp(stroke - cells, 0, 20) * m.night
    lamp = lamp * larger(1 - target**2, ramp(m.light, 190, 230))
    cells = cells + lamp * (m.light - cells)
    visible = visible + lamp * (1 - visible)
    edges = edges * warmer * (1 - target) * ramp(m.fine_infrared / (m.fine_visible + 1), 1, 2)
    infrared = (1 - lamp) * infrared + edges

    favour = (0.8 + abs(infrared).clip(max=1) * (tuning.fine_favour - 0.8)) * (1 + target)
    ratio = (m.fine_visible + 0.2) / (m.fine_infrared * favour + 0.2)
    weight = 1 / (1 + ratio.clip(max=100) ** 8)
    restored = (1 - weight) * (1 - visible).clip(min=0) * (1 - 0.6 * target) * (1 - isolation) * tuning.fine_visible
    restored = restored * float(1 - 0.7 * (1 - m.night) * ramp(m.prominence, 8, 12))
    visible = visible + restored - weight * visible * abs(infrared).clip(max=1) * tuning.visible_rejection
    kept = 1 - (1 - weight) * (1 - 0.8 * target) * tuning.infrared_rejection
    fine_gain = m.night * tuning.fine_infrared + (1 - m.night) * tuning.fine_infrared_by_day
    fine_gain = 1 + (fine_gain - 1) * float(1 - ramp(m.prominence, 4, 7))
    infrared = (infrared.clip(max=1) * kept * fine_gain).clip(-1.2, 1.4)
    visible = visible.clip(max=1.9)
    offset = cells - visible * m.light - infrared * m.heat
    a, b, c = (enlarged(gain, m.visible_pixels.shape, m.cell, array) for gain in (visible, infrared, offset))
    fused = (a * m.visible_pixels + b * m.infrared_pixels + c).clip(min=0)
    return smaller(fused, larger(m.visible_pixels, m.infrared_pixels).clip(min=242))


def colour_of(rgb, fading):
    """What each of red, green and blue has beyond the luma, once weak colour has faded."""
    colour = rgb - (rgb @ (0.299, 0.587, 0.114))[..., None]
    strength = np.maximum(0.713 * abs(colour[..., 0]), 0.282 * abs(colour[..., 2]))
    return colour * (1 - fading * (1 - ramp(strength, 24, 56)))[..., None]
