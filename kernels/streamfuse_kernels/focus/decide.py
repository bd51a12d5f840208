"""From the sources' cells to each one's lead over the first: weigh, carry through time, and spread up to edges.

The spreading is the recursive filter of Gastal and Oliveira (Domain transform for edge-aware image and video
processing, 2011), once along the rows and once down the columns.
"""

import numpy as np

from ..simd import TILE, Vector, cast, fill, load, maximum, minimum, store, transpose
from ..tasks import part
from .maps import BLOCK, STRIP, Maps, Scratch

WHITE_NOISE = 0.8 * (20**0.5 / 2 + 2**0.5 / 2) / 4  # the sharpness that noise of standard deviation 1 has
_DISTRUST = 1.05  # slightly too much noise is taken off, so that a tie leans to the cleaner source
_FLOOR = 4  # sharpness under this many times that of the noise counts for less, so that plain areas are blended
_ROUNDING = 0.3  # 8-bit levels of noise that even a clean source has
_EDGE = 15  # the step between cells, in 8-bit levels, that halves what passes between them
_GLARE = 1.5
_FULL_GLARE = 16
_OWN_DETAIL = 5.5
_NEARBY = 12  # cells to each side
_HISTORY = 8192  # steps of the stored evidence in 1
_TIE = 65535


@part
def _real(cells: np.ndarray, index: tuple[int, ...]) -> Vector:
    return cast(cast(load(cells, index, TILE), np.int32), np.float32)


@part
def _share(value: Vector) -> Vector:
    return minimum(maximum(value, 0), 1)


@part
def _look_around(maps: Maps, top: int, floor: float, peaks: np.ndarray, nearby: np.ndarray) -> None:
    """For the block at row `top`: by what share each source's sharpest detail nearby falls short of the best one's."""
    sharpness = maps.sharpness
    noise = maps.noise
    sources, rows, cells = sharpness.shape
    for source in range(sources):
        for cell in range(0, cells, TILE):
            peak = fill(np.uint16(0), TILE)
            for row in range(max(top - BLOCK, 0), min(top + 2 * BLOCK, rows)):
                peak = maximum(peak, load(sharpness, (source, row, cell), TILE))
            store(peaks, (TILE + cell,), peak)
        for cell in range(0, cells, TILE):
            peak = fill(np.uint16(0), TILE)
            for shift in range(TILE - _NEARBY, TILE + _NEARBY + 1):
                peak = maximum(peak, load(peaks, (cell + shift,), TILE))
            real = cast(cast(peak, np.int32), np.float32)
            store(nearby, (source, cell), real - _DISTRUST * WHITE_NOISE * noise[source])
    for cell in range(0, cells, TILE):
        best = fill(np.float32(0), TILE)
        for source in range(sources):
            best = maximum(best, load(nearby, (source, cell), TILE))
        for source in range(sources):
            store(nearby, (source, cell), (best - load(nearby, (source, cell), TILE)) / (best + 4 * floor))


@part
def _weigh_row(
    maps: Maps, row: int, sigma: float, reach: float, memory: float, nearby: np.ndarray, tile: np.ndarray
) -> None:
    """Write a row's ties to the right into `tile[0]`, its leads into `tile[1:]`, and its ties upwards into the maps."""
    sharpness = maps.sharpness
    brightness = maps.brightness
    movement = maps.movement
    noise = maps.noise
    history = maps.history
    ties = maps.ties
    unit = maps.scene[0]
    sources, _, cells = sharpness.shape
    line = row % TILE
    loose = np.float32(1 + 1 / reach)
    per_level = np.float32(1 / (_EDGE * unit))
    floor = np.float32(_FLOOR * WHITE_NOISE * sigma)
    per_glare = np.float32(1 / (_FULL_GLARE * unit))
    per_movement = np.float32(16 / (sigma + 0.5 * unit))
    per_noise = np.float32(_DISTRUST * WHITE_NOISE)
    for cell in range(0, cells, TILE):
        sharpest = moved = brightest = fill(np.float32(0), TILE)
        darkest = across = down = fill(np.float32(np.inf), TILE)
        for source in range(sources):
            level = _real(brightness, (source, row, cell))
            sharpest = maximum(sharpest, _real(sharpness, (source, row, cell)))
            moved = maximum(moved, _real(movement, (source, row, cell)))
            darkest = minimum(darkest, level)
            brightest = maximum(brightest, level)
            # An edge must show in every source: the rim of a blurred light does not.
            across = minimum(across, abs(level - _real(brightness, (source, row, cell + 1))))
            down = minimum(down, abs(level - _real(brightness, (source, max(row - 1, 0), cell))))
        store(tile, (0, line, cell), 1 / (across * per_level + loose))
        store(ties, (row, cell), cast(cast(_TIE / (down * per_level + loose), np.int32), np.uint16))
        scale = 1 / (sharpest + floor)
        still = _share(2 - moved * per_movement) * memory
        first = sharpest
        for source in range(sources):
            own = _real(sharpness, (source, row, cell))
            # Light or shade that only a plain source shows, near something that another shows sharper, is spilt.
            spilt = _share((brightest - darkest - own * _OWN_DETAIL) * per_glare)
            merit = (own - per_noise * noise[source]) * scale - spilt * load(nearby, (source, cell), TILE) * _GLARE
            if source == 0:
                first = merit
                continue
            lead = minimum(maximum(merit - first, -3), 3)
            surprise = _real(history, (source - 1, row, cell)) * (1 / _HISTORY) - lead
            lead += surprise * still * _share(3 - abs(surprise) * 4)
            store(history, (source - 1, row, cell), cast(cast(lead * _HISTORY, np.int32), np.int16))
            # Never exactly 0, towards which the filter would decay through slow subnormal numbers.
            store(tile, (source, line, cell), lead - 1e-9)


@part
def decide_band(maps: Maps, band: int, reach: float, memory: float, scratch: Scratch, worker: int) -> None:
    """Fill one band of `lead`, filtered along the rows, and of `ties`. `reach` is in cells."""
    lead = maps.lead
    tile = scratch.tile[worker]
    turned = scratch.turned[worker]
    peaks, nearby = scratch.peaks[worker], scratch.nearby[worker]
    cells = lead.shape[2]
    top = band * TILE
    sigma = 0.0
    for source in range(len(maps.noise)):
        sigma = max(sigma, maps.noise[source])
    sigma += _ROUNDING * maps.scene[0]
    for row in range(top, top + TILE):
        if row % BLOCK == 0:
            _look_around(maps, row, WHITE_NOISE * sigma, peaks, nearby)
        _weigh_row(maps, row, sigma, reach, memory * maps.scene[1], nearby, tile)
    # Turned, the band's rows lie side by side in the lanes, and are filtered at once.
    for source in range(len(tile)):
        for cell in range(0, cells, TILE):
            transpose(tile, (source, 0, cell), turned, (min(source, 1), cell, 0))
        if source == 0:
            continue
        carried = load(turned, (1, 0, 0), TILE)
        for cell in range(1, cells):
            carried = _pass_on(carried, load(turned, (1, cell, 0), TILE), load(turned, (0, cell - 1, 0), TILE))
            store(turned, (1, cell, 0), carried)
        for cell in range(cells - 2, -1, -1):
            carried = _pass_on(carried, load(turned, (1, cell, 0), TILE), load(turned, (0, cell, 0), TILE))
            store(turned, (1, cell, 0), carried)
        for cell in range(0, cells, TILE):
            transpose(turned, (1, cell, 0), lead, (source - 1, top, cell))


@part
def _pass_on(carried: Vector, own: Vector, tie: Vector) -> Vector:
    return carried * tie + (own - own * tie)  # in this form each step waits for one multiply-add only


@part
def spread_strip(maps: Maps, rows: int, source: int, strip: int) -> None:
    """Filter one strip of `lead[source]` down its first `rows` rows and up again."""
    lead = maps.lead[source]
    ties = maps.ties
    for step in range(1, 2 * rows - 1):
        row = step if step < rows else 2 * rows - 2 - step
        previous = row - 1 if step < rows else row + 1
        for cell in range(strip * STRIP, min((strip + 1) * STRIP, lead.shape[1]), TILE):
            tie = _real(ties, (max(row, previous), cell)) * (1 / _TIE)
            store(lead, (row, cell), _pass_on(load(lead, (previous, cell), TILE), load(lead, (row, cell), TILE), tie))
