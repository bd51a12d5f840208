"""From the sources' cells to each one's lead over the first: weigh, carry through time, and spread up to edges.

The spreading is the recursive filter of Gastal and Oliveira (Domain transform for edge-aware image and video
processing, 2011), once along the rows and once down the columns.
"""

import numpy as np

from ..simd import TILE, Vector, cast, fill, load, maximum, minimum, store, transpose
from ..tasks import part
from ..vectors import as_float, distance, saturate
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
_SHARPEST, _MOVED, _DARKEST, _BRIGHTEST, _ACROSS, _DOWN = range(6)  # of all sources, in a `summary`


@part
def _look_around(maps: Maps, top: int, floor: float, peaks: np.ndarray, nearby: np.ndarray) -> None:
    """For the block at row `top`: by what share each source's sharpest detail nearby falls short of the best one's."""
    blocks = maps.peaks
    noise = maps.noise
    sources, rows, cells = blocks.shape
    block = top // BLOCK
    for source in range(sources):
        for cell in range(0, cells, TILE):
            above = load(blocks, (source, max(block - 1, 0), cell), TILE)
            below = load(blocks, (source, min(block + 1, rows - 1), cell), TILE)
            store(peaks, (TILE + cell,), maximum(maximum(above, below), load(blocks, (source, block, cell), TILE)))
        for cell in range(0, cells, TILE):
            peak = fill(np.uint16(0), TILE)
            for shift in range(TILE - _NEARBY, TILE + _NEARBY + 1):
                peak = maximum(peak, load(peaks, (cell + shift,), TILE))
            store(nearby, (source, cell), as_float(peak) - _DISTRUST * WHITE_NOISE * noise[source])
    for cell in range(0, cells, TILE):
        best = fill(np.float32(0), TILE)
        for source in range(sources):
            best = maximum(best, load(nearby, (source, cell), TILE))
        for source in range(sources):
            store(nearby, (source, cell), (best - load(nearby, (source, cell), TILE)) / (best + 4 * floor))


@part
def _summarise_row(maps: Maps, row: int, reach: float, summary: np.ndarray, right: np.ndarray) -> None:
    """Write a row's ties to the `right`, its ties upwards into the maps, and what all sources show into `summary`."""
    sharpness = maps.sharpness
    brightness = maps.brightness
    movement = maps.movement
    ties = maps.ties
    sources, _, cells = sharpness.shape
    above = max(row - 1, 0)
    loose = np.float32(1 + 1 / reach)
    per_level = np.float32(1 / (_EDGE * maps.scene[0]))
    # Each loop has one source at hand, which spares the registers and the address arithmetic of several.
    for source in range(sources):
        for cell in range(0, cells, TILE):
            sharpest = load(sharpness, (source, row, cell), TILE)
            moved = cast(load(movement, (source, row, cell), TILE), np.uint16)
            darkest = brightest = load(brightness, (source, row, cell), TILE)
            across = distance(darkest, load(brightness, (source, row, cell + 1), TILE))
            down = distance(darkest, load(brightness, (source, above, cell), TILE))
            if source:
                sharpest = maximum(sharpest, load(summary, (_SHARPEST, cell), TILE))
                moved = maximum(moved, load(summary, (_MOVED, cell), TILE))
                darkest = minimum(darkest, load(summary, (_DARKEST, cell), TILE))
                brightest = maximum(brightest, load(summary, (_BRIGHTEST, cell), TILE))
                # An edge must show in every source: the rim of a blurred light does not.
                across = minimum(across, load(summary, (_ACROSS, cell), TILE))
                down = minimum(down, load(summary, (_DOWN, cell), TILE))
            store(summary, (_SHARPEST, cell), sharpest)
            store(summary, (_MOVED, cell), moved)
            store(summary, (_DARKEST, cell), darkest)
            store(summary, (_BRIGHTEST, cell), brightest)
            store(summary, (_ACROSS, cell), across)
            store(summary, (_DOWN, cell), down)
    for cell in range(0, cells, TILE):
        store(right, (cell,), 1 / (as_float(load(summary, (_ACROSS, cell), TILE)) * per_level + loose))
        upwards = _TIE / (as_float(load(summary, (_DOWN, cell), TILE)) * per_level + loose)
        store(ties, (row, cell), cast(minimum(maximum(cast(upwards, np.int32), 0), _TIE), np.uint16))


@part
def _weigh_row(
    maps: Maps,
    source: int,
    row: int,
    sigma: float,
    memory: float,
    nearby: np.ndarray,
    summary: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write a row of a source's lead over the first into `out`."""
    ours = maps.sharpness[0, row]
    theirs = maps.sharpness[source, row]
    history = maps.history[source - 1, row]
    unit = maps.scene[0]
    floor = np.float32(_FLOOR * WHITE_NOISE * sigma)
    per_glare = np.float32(1 / (_FULL_GLARE * unit))
    per_detail = np.float32(_OWN_DETAIL * per_glare)
    per_movement = np.float32(16 / (sigma + 0.5 * unit))
    noisier = np.float32(_DISTRUST * WHITE_NOISE * (maps.noise[source] - maps.noise[0]))
    # Short loops, because the processor cannot overlap the turns of a long one.
    for cell in range(0, out.size, TILE):
        first = as_float(load(ours, (cell,), TILE))
        own = as_float(load(theirs, (cell,), TILE))
        lead = (own - first - noisier) / (as_float(load(summary, (_SHARPEST, cell), TILE)) + floor)
        # Light or shade that only a plain source shows, near something that another shows sharper, is spilt.
        spread = load(summary, (_BRIGHTEST, cell), TILE) - load(summary, (_DARKEST, cell), TILE)
        glare = as_float(spread) * per_glare
        spilt = saturate(glare - first * per_detail) * load(nearby, (0, cell), TILE)
        spilt -= saturate(glare - own * per_detail) * load(nearby, (source, cell), TILE)
        store(out, (cell,), lead + spilt * _GLARE)
    for cell in range(0, out.size, TILE):
        lead = minimum(maximum(load(out, (cell,), TILE), -3), 3)
        still = saturate(2 - as_float(load(summary, (_MOVED, cell), TILE)) * per_movement) * memory
        surprise = as_float(load(history, (cell,), TILE)) * (1 / _HISTORY) - lead
        lead += surprise * still * saturate(3 - abs(surprise) * 4)
        store(history, (cell,), cast(minimum(maximum(cast(lead * _HISTORY, np.int32), -32768), 32767), np.int16))
        # Never exactly 0, towards which the filter would decay through slow subnormal numbers.
        store(out, (cell,), lead - 1e-9)


@part
def decide_band(maps: Maps, band: int, reach: float, memory: float, scratch: Scratch, entry: int) -> None:
    """Fill one band of `lead`, filtered along the rows, and of `ties`. `reach` is in cells."""
    lead = maps.lead
    tile = scratch.tile[entry]
    turned = scratch.turned[entry]
    peaks, nearby = scratch.peaks[entry], scratch.nearby[entry]
    summary = scratch.summary[entry]
    cells = lead.shape[2]
    top = band * TILE
    sigma = 0.0
    for source in range(len(maps.noise)):
        sigma = max(sigma, maps.noise[source])
    sigma += _ROUNDING * maps.scene[0]
    for row in range(top, top + TILE):
        if row % BLOCK == 0:
            _look_around(maps, row, WHITE_NOISE * sigma, peaks, nearby)
        _summarise_row(maps, row, reach, summary, tile[0, row - top])
        for source in range(1, len(tile)):
            _weigh_row(maps, source, row, sigma, memory * maps.scene[1], nearby, summary, tile[source, row - top])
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
            tie = as_float(load(ties, (max(row, previous), cell), TILE)) * (1 / _TIE)
            store(lead, (row, cell), _pass_on(load(lead, (previous, cell), TILE), load(lead, (row, cell), TILE), tie))
