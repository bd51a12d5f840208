"""Arrays of plain numbers, as TIFF, NumPy and CSV files and Python programs hold them, and what they stand for."""

import numpy as np

from ..errors import InputError
from ..frame import Frame
from ..util.units import KELVIN_PER_UNIT, SYMBOLS
from .radiometry import COUNTS, LinearScale, Thermogram, quantise

_NO_DATA = (-9999, -32767, -32768, -99999)  # what GIS programs write, often without saying so
_HUGE = 1e9
_CELSIUS = (-150, 170)  # where the coldest part of a scene may lie, in each unit
_KELVIN = (170, 500)
_FEW_LEVELS = 16
_TENTHS = 3000  # signed 16-bit numbers within this are shown as if they were tenths of a degree


class ValueReader:
    """Turns one source's arrays into frames. The first array settles what the numbers are, so that frames agree.

    Floats are taken for °C or for kelvin by their size. Integers could be anything, so they stay
    counts unless `unit` says otherwise.
    """

    def __init__(self, unit: str | None = None) -> None:
        self.unit = unit
        self.guessed = False
        self._stored: tuple[float, float] | None = None

    def frame(self, array: np.ndarray, origin: str, time: float = 0.0, no_data: float | None = None) -> Frame:
        """The frame of a 2-D array of real numbers. NaN, infinity and `no_data` are missing pixels."""
        if array.dtype.kind == "u" and array.itemsize == 2 and no_data is None:
            return self._unsigned(np.require(array, np.uint16, ("C", "A", "W")), origin, time)
        values = _with_nan(array, no_data)
        known = values[~np.isnan(values)]
        if self.unit is None and known.any():  # a blank first frame settles nothing
            self.unit = _guess_unit(known) if array.dtype.kind == "f" else "counts"
            self.guessed = True
        if self.unit == "picture":
            return Frame((picture_of(np.nan_to_num(values).clip(0, 1), origin),), COUNTS, time)
        if self.unit not in KELVIN_PER_UNIT:
            return self._counts(values, known, array.dtype, origin).frame(time)
        gain, offset = KELVIN_PER_UNIT[self.unit]
        counts, scale = quantise(values * gain + offset)
        if self.guessed:
            origin = f"{origin}, taken for {SYMBOLS[self.unit]} by its values (#unit= overrules that)"
        return Thermogram(counts, scale, origin, (scale.gain / gain, -offset / gain)).frame(time)

    def _unsigned(self, counts: np.ndarray, origin: str, time: float) -> Frame:
        if self.unit not in KELVIN_PER_UNIT:
            return Frame((counts,), COUNTS, time)
        return Thermogram(counts, LinearScale(*KELVIN_PER_UNIT[self.unit]), origin).frame(time)

    def _counts(self, values: np.ndarray, known: np.ndarray, dtype: np.dtype, origin: str) -> Thermogram:
        if self._stored is None and known.any():
            self._stored = _fit(known, dtype)
        gain, offset = stored = self._stored or (1.0, 0.0)
        counts = np.nan_to_num(np.rint((values - offset) / gain).clip(1, 65535)).astype(np.uint16)
        if stored == (1.0, 0.0):
            counts[values == 0] = 0
        return Thermogram(counts, None, origin, stored)


def picture_of(array: np.ndarray, name: str) -> np.ndarray:
    """An array as uint8 or uint16. Floats must run from 0 to 1, as in scikit-image."""
    if array.dtype.kind == "u" and array.itemsize <= 2:
        return np.asarray(array, array.dtype.newbyteorder("="))
    # Resampling overshoots a little, so only a plainly different scale is refused.
    if array.dtype.kind != "f" or not -0.5 <= array.min() <= array.max() <= 2:
        raise InputError(f"{name} has type {array.dtype}, but a picture is uint8, uint16, or floats from 0 to 1.")
    return np.rint(array.clip(0, 1).astype(np.float32) * 65535).astype(np.uint16)


def _with_nan(array: np.ndarray, no_data: float | None) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = np.array(np.ma.filled(array.astype(float), np.nan), order="C")
        missing = ~(np.abs(values) < _HUGE) | np.isin(values, _NO_DATA)
        if no_data is not None:
            missing |= array == (array.dtype.type(no_data) if array.dtype.kind == "f" else no_data)
    values[missing] = np.nan
    return values


def _guess_unit(known: np.ndarray) -> str:
    sample = known[:: max(known.size // 65536, 1)]
    if known.min() >= -0.02 and known.max() <= 1.02:
        return "picture"
    if sample.min() >= 0 and (sample == np.rint(sample)).all() and np.unique(sample).size > _FEW_LEVELS:
        return "counts"  # integers that were stored as floats
    cold = np.quantile(
        sample[sample != 0] if sample.any() else known[known != 0], 0.02
    )  # exact zeros are often padding
    if _CELSIUS[0] <= cold < _CELSIUS[1] and known.max() < 3000:
        return "celsius"
    return "kelvin" if _KELVIN[0] <= cold < _KELVIN[1] else "counts"


def _fit(known: np.ndarray, dtype: np.dtype) -> tuple[float, float]:
    """The gain and offset under which these numbers, and those of later frames, fit 16 bits."""
    low = float(known.min())
    high = float(known.max())
    if dtype.kind == "i" and dtype.itemsize == 2:
        return (0.1, -_TENTHS - 1.0) if max(-low, high) < _TENTHS else (1.0, -32768.0)
    if low >= 0 and high <= 65535:
        return 1.0, 0.0
    gain = max((high - low) / 16384, 1.0)
    return gain, np.floor((low + high) / 2 - 32768 * gain)
