"""Scores over time, as an SVG picture with one panel for each metric."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np

from ..errors import InputError
from ..metrics.registry import METRICS
from ..sinks.file import check_output, staged
from ..sources.recording import Recording

_MAX_POINTS = 512
_PANEL_WIDTH, _PANEL_HEIGHT = 480, 170
_LEFT = 66
_RIGHT = 24
_TOP = 34
_BOTTOM = 34
_HEADING = 44
_STYLE = (
    "text{font:11px system-ui,sans-serif;fill:#667085}.name{font-size:13px;font-weight:600;fill:#1d2433}"
    "line{stroke:#e4e7ec}polygon{fill:#2563eb;opacity:.18}polyline{fill:none;stroke:#2563eb;stroke-width:1.5}"
    "circle{fill:#2563eb}"
)


class Trace:
    """One metric over time, in bounded memory: neighbouring points merge, and keep their extremes."""

    def __init__(self) -> None:
        self._points: list[tuple[float, ...]] = []  # summed time and value, least, most, count
        self._frames_a_point = 1

    def add(self, time: float, value: float) -> None:
        points = self._points
        points.append((time, value, value, value, 1))
        if len(points) > 1 and points[-2][4] < self._frames_a_point:
            self._merge(len(points) - 2)
        elif len(points) > _MAX_POINTS:
            self._frames_a_point *= 2
            for index in range(_MAX_POINTS // 2):
                self._merge(index)

    def columns(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The time, mean, least and most of each point."""
        times, sums, minimum, maximum, counts = np.transpose(self._points)
        return times / counts, sums / counts, minimum, maximum

    def _merge(self, index: int) -> None:
        times, sums, minimum, maximum, counts = zip(self._points[index], self._points.pop(index + 1), strict=True)
        self._points[index] = sum(times), sum(sums), min(minimum), max(maximum), sum(counts)


def check_plot(path: str, recordings: Sequence[Recording], overwrite: bool) -> None:
    """Refuse, before any work, a plot that cannot be written. The fused recording comes first."""
    if not path.lower().endswith(".svg"):
        raise InputError(f"The plot {path} must be an .svg file.")
    if recordings[0].still:
        raise InputError(f"A plot needs video, but {recordings[0].name} is a still.")
    check_output(path, [file for recording in recordings for file in recording.files], overwrite)


def write_plot(path: str, title: str, traces: Mapping[str, Trace], means: Mapping[str, float]) -> None:
    with staged(path) as temporary:
        temporary.write_text(_picture(title, traces, means), "utf-8")


def _picture(title: str, traces: Mapping[str, Trace], means: Mapping[str, float]) -> str:
    across = min(len(traces), 2) or 1
    width, height = across * _PANEL_WIDTH, _HEADING + -(-len(traces) // across) * _PANEL_HEIGHT
    end = max((trace.columns()[0][-1] for trace in traces.values()), default=0) or 1
    printable = "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in title)
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}">',
        f'<style>{_STYLE}</style><rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="{_LEFT}" y="28" class="name" style="font-size:16px">{escape(printable)}</text>',
    ]
    for index, (name, trace) in enumerate(traces.items()):
        row, column = divmod(index, across)
        parts.append(f'<g id="{name}" transform="translate({column * _PANEL_WIDTH} {_HEADING + row * _PANEL_HEIGHT})">')
        parts += [*_panel(name, trace, means[name], end), "</g>"]
    return "\n".join([*parts, "</svg>\n"])


def _panel(name: str, trace: Trace, mean: float, end: float) -> Iterator[str]:
    times, values, minimum, maximum = trace.columns()
    margin = max((maximum.max() - minimum.min()) * 0.1, abs(mean) * 1e-3, 1e-3)
    low, high = minimum.min() - margin, maximum.max() + margin
    right, bottom = _PANEL_WIDTH - _RIGHT, _PANEL_HEIGHT - _BOTTOM

    def across(time: float) -> str:
        return f"{_LEFT + time / end * (right - _LEFT):.1f}"

    def down(value: float) -> str:
        return f"{bottom - (value - low) / (high - low) * (bottom - _TOP):.1f}"

    def points(heights: np.ndarray) -> list[str]:
        return [f"{across(time)},{down(value)}" for time, value in zip(times, heights, strict=True)]

    yield f'<text x="{_LEFT}" y="22" class="name">{name}</text>'
    yield f'<text x="{right}" y="22" text-anchor="end">mean {mean:.4f}, {METRICS[name].best} is better</text>'
    for level in _ticks(low, high, 4):
        yield f'<line x1="{_LEFT}" x2="{right}" y1="{down(level)}" y2="{down(level)}"/>'
        yield f'<text x="{_LEFT - 8}" y="{down(level)}" dy="4" text-anchor="end">{level:g}</text>'
    for time in _ticks(0, end, 8):
        yield f'<line x1="{across(time)}" x2="{across(time)}" y1="{_TOP}" y2="{bottom}"/>'
        yield f'<text x="{across(time)}" y="{bottom + 16}" text-anchor="middle">{time:g} s</text>'
    yield f'<polygon points="{" ".join(points(maximum) + points(minimum)[::-1])}"/>'
    yield f'<polyline points="{" ".join(points(values))}"/>'
    yield f'<circle cx="{across(times[-1])}" cy="{down(values[-1])}" r="2"/>'


def _ticks(low: float, high: float, maximum: int) -> list[float]:
    """Round numbers within a range, with no more than `maximum` steps between them."""
    decade = 10 ** np.floor(np.log10((high - low) / maximum))
    step = next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade * maximum >= high - low)
    return [index * step for index in range(int(np.ceil(low / step)), int(np.floor(high / step)) + 1)]
