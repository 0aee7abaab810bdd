"""The signals of Examples 0 to 10 in Li and Li's paper, each as the components that add up to it."""

from typing import NamedTuple

import numpy as np
from numpy import cos, pi, sin
from numpy.typing import NDArray


class Example(NamedTuple):
    fs: float
    time: NDArray[np.float64]
    components: NDArray[np.float64]

    @property
    def x(self) -> NDArray[np.float64]:
        return self.components.sum(axis=0)


def example(number: int) -> Example:
    if number == 0:
        return Example(1 / 3, np.linspace(-30, 30, 21), np.random.default_rng(0).standard_normal((1, 21)))
    fs = 276 if number == 10 else 100
    t = np.arange(-fs, fs + 1) / fs
    middle = abs(t) <= 0.5
    # The paper gives no period for its sawtooth. This one is odd, and 0 where it jumps.
    ramp = 2.5 * t - np.round(2.5 * t)
    sawtooth = np.where(np.isclose(abs(ramp), 0.5), 0, 2 * ramp)
    components = {
        1: [sin(20 * t**3) + cos(20 * t**3)],
        2: [1.3 * sin(6 * pi * t) + sin(5 * pi * t) + 1.5 * cos(6 * pi * t) + cos(5 * pi * t)],
        3: [sum(sin(f * pi * t) + cos(f * pi * t) for f in range(1, 88))],
        4: [cos(4 * pi * t), 1.3 * sin(5 * pi * t), sin(12 * pi * t), cos(13 * pi * t)],
        5: [cos(4 * pi * t), 1.3 * sin(5 * pi * t), cos(6 * pi * t), sin(7 * pi * t)],
        6: [
            0.6 * cos(5 * pi * t) + 1.5 * cos(6 * pi * t),
            1.3 * cos(28 * pi * t),
            sin(7 * pi * t),
            1.2 * sin(22 * pi * t),
            1.5 * sin(62 * pi * t) * middle,
        ],
        7: [6 * t, cos(8 * pi * t), 0.5 * cos(40 * pi * t)],
        8: [
            6 * t**2,
            cos(10 * pi * abs(t) + 10 * pi * t**2),
            np.where(middle, cos(60 * pi * t), cos(80 * pi * t - 10 * pi)),
        ],
        9: [
            1 / (1.2 + cos(2 * pi * t)),
            cos(32 * pi * abs(t) + 0.2 * cos(64 * pi * t)) / (1.5 + sin(2 * pi * abs(t))),
        ],
        10: [sawtooth, 0.3 * sin(72 * pi * t)],
    }
    return Example(fs, t, np.array(components[number]))
