"""What the three plots draw: for each, its ranges and its columns of data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from omd_stream.dashboard.history import Line
from omd_stream.dashboard.scope import Sweep

_SECONDS_PER_UNIT = {60: 1, 3600: 60, 86400: 3600}
_NEUTRAL = {"input": "#e8eef5", "rest": "#738396"}
_LARGEST = 1e300

Plots = dict[str, dict[str, Any]]


def trends(lines: list[Line], span: int) -> Plots:
    unit = _SECONDS_PER_UNIT[span]
    # The last point is doubled, so that a single one still draws a dot.
    times = [[moment / unit for moment in (*line.times, line.times[-1] + span / 2000)] for line in lines]
    frequencies = [[*line.frequencies, line.frequencies[-1]] for line in lines]
    amplitudes = [[*line.amplitudes, line.amplitudes[-1]] for line in lines]
    least, most = _decades(*_extent(amplitudes))
    amplitudes = [[max(value, least) for value in line] for line in amplitudes]
    colours = [line.colour for line in lines]
    return {
        name: {"x": (-span / unit, 0), "y": limits, "lines": {"xs": times, "ys": values, "colour": colours}}
        for name, values, limits in (
            ("frequency", frequencies, _rounded(*_extent(frequencies))),
            ("amplitude", amplitudes, (least, most)),
        )
    }


def waves(sweep: Sweep | None, colours: Mapping[int, str]) -> Plots:
    """A lane for each waveform, from the top, scaled to its own height."""
    lanes, milliseconds = (sweep.lanes, 1000 * sweep.seconds) if sweep else ({}, 1.0)
    xs, ys, labels, shades = [], [], [], []
    for place, (key, samples) in enumerate(lanes.items()):
        middle, half = (samples.max() + samples.min()) / 2, np.ptp(samples) / 2
        xs.append(np.linspace(0, milliseconds, len(samples), endpoint=False).astype(np.float32).tolist())
        ys.append((0.42 * (samples - middle) / (half or 1) - place).round(3).tolist())
        labels.append((key if isinstance(key, str) else f"#{key}", f"±{half:.2g}"))
        shades.append(_NEUTRAL[key] if isinstance(key, str) else colours.get(key, _NEUTRAL["rest"]))
    return {
        "waves": {
            "x": (0, milliseconds),
            "y": (0.5 - max(len(lanes), 1), 0.5),
            "lines": {"xs": xs, "ys": ys, "colour": shades},
            "labels": labels,
        }
    }


def _extent(lines: list[list[float]]) -> tuple[float, float]:
    low, high = min(map(min, lines), default=0), max(map(max, lines), default=1)
    return min(max(low, 0), _LARGEST), min(max(high, 0), _LARGEST)


def _rounded(low: float, high: float) -> tuple[float, float]:
    """Round limits with some room, so that an axis stands still while its values wander."""
    width = max(high - low, high / 1000, 1e-9)
    step = 2 ** math.floor(math.log2(width / 4))
    return max(math.floor(low / step - 0.5) * step, 0), math.ceil(high / step + 0.5) * step


def _decades(low: float, high: float) -> tuple[float, float]:
    """From one to four whole decades."""
    top = math.ceil(math.log10(1.1 * high)) if high > 1 / _LARGEST else 0
    bottom = math.floor(math.log10(low / 1.1)) if low > 1 / _LARGEST else top - 4
    return 10.0 ** max(bottom, top - 4), 10.0**top
