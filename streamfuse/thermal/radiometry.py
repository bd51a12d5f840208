"""From a sensor's counts to temperatures."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..frame import Colour, Frame
from ..util.units import ZERO_CELSIUS, from_kelvin

COUNTS = Colour(model="grey", bits=16)
MISSING = 0
"""The count of a pixel that has no reading."""

_FULL_SCALE = 65535
_ROOM = ZERO_CELSIUS + 20
_HOTTEST = 6500.0  # kelvin; no camera measures this, so it is a no-data value or a broken constant
_STEPS = (0.01, 0.02, 0.05, 0.1)  # kelvin a count
_MAX_STUCK = 64


@dataclass(frozen=True, slots=True)
class Conditions:
    """The surface that is measured, and what lies between it and the camera. Temperatures are in kelvin."""

    emissivity: float = 1.0
    distance: float = 0.0
    """Metres."""
    reflected: float = _ROOM
    air: float = _ROOM
    humidity: float = 0.5
    window: float = _ROOM
    window_transmission: float = 1.0
    attenuation: tuple[float, ...] = (0.006569, 0.01262, -0.002276, -0.00667, 1.9)
    """Alpha 1 and 2, beta 1 and 2, and X of FLIR's model of the air, by default for 8 to 14 µm."""

    def air_transmission(self) -> float:
        """Over half of the distance: the model puts the window in the middle."""
        alpha1, alpha2, beta1, beta2, share = self.attenuation
        celsius = self.air - ZERO_CELSIUS
        water = self.humidity * np.exp(1.5587 + 0.06939 * celsius - 0.00027816 * celsius**2 + 6.8455e-7 * celsius**3)
        path = np.sqrt(self.distance / 2)
        first = np.exp(-path * (alpha1 + beta1 * np.sqrt(water)))
        second = np.exp(-path * (alpha2 + beta2 * np.sqrt(water)))
        return float(share * first + (1 - share) * second)


@dataclass(frozen=True, slots=True)
class Planck:
    """A sensor's response to a black body: signal = r / (exp(b / kelvin) - f) - o. FLIR's R1 / R2 is `r`."""

    r: float = 1e6
    b: float = 1438.8
    """The default is that of 10 µm, the middle of an uncooled sensor's band."""
    f: float = 1.0
    o: float = 0.0

    def signal(self, kelvin: np.ndarray | float) -> np.ndarray:
        return self.r / (np.exp(np.divide(self.b, kelvin)) - self.f) - self.o

    def kelvin(self, signal: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The temperature of a surface, once what the air, the window and reflection add is taken from the signal."""
        gain, offset = self._path(conditions)
        return self.b / np.log(self.r / ((signal - offset) / gain + self.o) + self.f)

    def received(self, kelvin: np.ndarray, conditions: Conditions) -> np.ndarray:
        """The inverse of `kelvin`."""
        gain, offset = self._path(conditions)
        return gain * self.signal(kelvin) + offset

    def _path(self, conditions: Conditions) -> tuple[float, float]:
        """The gain and offset that a black body's signal undergoes. Each layer passes a share and emits the rest."""
        air = (conditions.air_transmission(), conditions.air)
        surface = (conditions.emissivity, conditions.reflected)
        window = (conditions.window_transmission, conditions.window)
        gain = 1.0
        offset = 0.0
        for share, kelvin in (surface, air, window, air):
            if share != 1:
                gain *= share
                offset = offset * share + (1 - share) * float(self.signal(kelvin))
        return gain, offset


@dataclass(frozen=True, slots=True)
class SignalScale:
    """Counts that are the sensor's signal, as in FLIR's files."""

    planck: Planck
    conditions: Conditions

    def kelvin(self, counts: np.ndarray) -> np.ndarray:
        return self.planck.kelvin(counts, self.conditions)


@dataclass(frozen=True, slots=True)
class LinearScale:
    """Counts that the camera has already turned into temperatures: kelvin = gain * count + offset."""

    gain: float
    offset: float = 0.0
    conditions: Conditions = Conditions()
    assumed: Conditions = Conditions()
    """What the camera reckoned with. Its correction is undone if `conditions` differ."""

    def kelvin(self, counts: np.ndarray) -> np.ndarray:
        kelvin = self.gain * counts + self.offset
        if self.conditions == self.assumed:
            return kelvin
        return Planck().kelvin(Planck().received(kelvin, self.assumed), self.conditions)


Scale = SignalScale | LinearScale


@lru_cache(maxsize=8)
def _kelvin_table(scale: Scale) -> np.ndarray:
    with np.errstate(all="ignore"):
        table = scale.kelvin(np.arange(_FULL_SCALE + 1, dtype=float))
        table[~((table > 0) & (table < _HOTTEST))] = np.nan
    table[MISSING] = np.nan
    return table.astype(np.float32)


class Summary(NamedTuple):
    """The extremes and the mean of a picture's temperatures, in kelvin."""

    minimum: float
    maximum: float
    mean: float

    def in_unit(self, unit: str = "celsius") -> dict[str, float]:
        """As JSON has it: `min`, `max` and `mean`, to a hundredth."""
        keys = ("min", "max", "mean")
        return {key: round(from_kelvin(value, unit), 2) + 0.0 for key, value in zip(keys, self, strict=True)}


@dataclass(frozen=True, eq=False)
class Thermogram:
    """What a thermal sensor measured, in its own pixels.

    Attributes:
        counts: A (rows, columns) array of uint16, with 0 where a pixel has no reading.
        scale: What turns counts into temperatures, or None if the source has only counts.
        origin: What was recognised, such as `Lepton with telemetry`.
        stored: The gain and offset that take a count back to the number in the file.
        homography: If the camera says so, the matrix that takes a pixel of its photograph to a pixel of `counts`.

    Example:
        A stage finds the hottest temperature of a fused frame::

            if frame.thermogram:
                hottest = numpy.nanmax(frame.thermogram.celsius)
    """

    counts: np.ndarray
    scale: Scale | None = None
    origin: str = ""
    stored: tuple[float, float] = (1.0, 0.0)
    homography: np.ndarray | None = None

    @cached_property
    def kelvin(self) -> np.ndarray:
        """Float32 temperatures, NaN where there is no reading. A ValueError if the source has only counts."""
        if self.scale is None:
            raise ValueError("the source has only counts, not temperatures")
        return _kelvin_table(self.scale).take(without_stuck_pixels(self.counts))

    @property
    def celsius(self) -> np.ndarray:
        return self.kelvin - np.float32(ZERO_CELSIUS)

    @cached_property
    def summary(self) -> Summary | None:
        """None if there are only counts, or no pixel has a reading."""
        return None if self.scale is None else summarise(self.kelvin)

    def corrected(self, **conditions: float) -> "Thermogram":
        """The same counts under other `Conditions`, such as another emissivity."""
        assert self.scale is not None
        return replace(self, scale=replace(self.scale, conditions=replace(self.scale.conditions, **conditions)))  # type: ignore[arg-type]

    def linear(self) -> tuple[np.ndarray, LinearScale]:
        """Counts for the same temperatures that need only a gain and an offset."""
        if isinstance(self.scale, LinearScale) and self.scale.conditions == self.scale.assumed:
            return self.counts, self.scale
        return quantise(self.kelvin)

    def is_pixels_of(self, frame: Frame) -> bool:
        """Whether a frame shows these very counts, and not a picture that was made from them."""
        return frame.planes[0] is self.counts

    def frame(self, time: float = 0.0) -> Frame:
        """The counts as a 16-bit grey frame that carries this thermogram."""
        return Frame((self.counts,), COUNTS, time, self)


def summarise(values: np.ndarray) -> Summary | None:
    """Of the values that are not NaN, if there are any."""
    if np.isnan(values.min()):
        values = values[~np.isnan(values)]
    return Summary(float(values.min()), float(values.max()), float(values.mean(dtype=float))) if values.size else None


def without_stuck_pixels(counts: np.ndarray) -> np.ndarray:
    """Mark as missing each lone pixel at full scale. Real heat spreads to its neighbours through the lens."""
    if counts.max() < _FULL_SCALE:
        return counts
    places = np.argwhere(counts == _FULL_SCALE)
    if len(places) > _MAX_STUCK:
        return counts
    usual = float(np.median(counts[::4, ::4]))
    repaired = counts.copy()
    for row, column in places:
        around = np.sort(counts[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2], axis=None)
        if around.size > 1 and around[-2] - usual < (_FULL_SCALE - usual) / 8:
            repaired[row, column] = MISSING
    return repaired


def quantise(kelvin: np.ndarray) -> tuple[np.ndarray, LinearScale]:
    """Counts for float temperatures: hundredths of a kelvin, or larger steps for a scene above 382 °C."""
    with np.errstate(invalid="ignore"):
        known = np.where((kelvin > 0) & (kelvin < _HOTTEST), kelvin, 0)
    step = next(step for step in _STEPS if known.max() < step * (_FULL_SCALE - 1))
    return np.rint(known / step).astype(np.uint16), LinearScale(step)
