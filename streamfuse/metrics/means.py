"""The scores of a whole video from those of its frames."""

from collections import Counter, defaultdict
from collections.abc import Mapping

_POWERS = {"flicker": 2}  # a root mean square over time, as it is over the picture


class Means:
    def __init__(self) -> None:
        self.frames = 0
        self._sums: defaultdict[str, float] = defaultdict(float)
        self._counts: Counter[str] = Counter()

    def add(self, values: Mapping[str, float]) -> None:
        self.frames += 1
        for name, value in values.items():
            self._sums[name] += value ** _POWERS.get(name, 1)
            self._counts[name] += 1

    def values(self) -> dict[str, float]:
        return {name: (total / self._counts[name]) ** (1 / _POWERS.get(name, 1)) for name, total in self._sums.items()}
