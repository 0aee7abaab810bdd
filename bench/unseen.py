"""Random signals, new with each seed, so that a change can be judged on ones that nobody has looked at.

A signal has two to four sources, which wander and cross as chance has it. Some have harmonics, and some start
late or stop early. Noise lies 20 dB down, white or heaped at the low end. Clicks, and in records a stepped
trend, are nuisances and no components. Set OMD_SEED to draw another set.
"""

import os
from typing import NamedTuple

import numpy as np
import scipy.signal
from scipy.interpolate import PchipInterpolator

FIRST_SEED = int(os.environ.get("OMD_SEED", "0"))


class Signal(NamedTuple):
    fs: float
    x: np.ndarray
    truth: np.ndarray  # (components, samples)


def record(seed):
    random = np.random.default_rng([seed, 10])
    count = 1000 * 2 ** random.integers(3)
    truth = _components(random, count, highest=0.15, swing=0.5, fade=20)
    x = _observed(random, truth)
    if random.random() < 1 / 3:
        steps = np.bincount(random.integers(count, size=2), random.standard_normal(2), count)
        x += _wander(random, count, 3) + steps.cumsum()
    return Signal(1000, x, truth)


def stream(seed):
    random = np.random.default_rng([seed, 11])
    truth = _components(random, 400 * 256, highest=0.06, swing=0.3, fade=200)
    return Signal(16000, _observed(random, truth), truth)


def _wander(random, count, knots=None):
    """A smooth curve within -1 and 1."""
    heights = random.uniform(-1, 1, knots or random.integers(2, 7))
    return PchipInterpolator(np.linspace(0, 1, len(heights)), heights)(np.linspace(0, 1, count))


def _components(random, count, highest, swing, fade):
    """`highest` is in cycles a sample, and `swing` is the most by which its logarithm moves."""
    rows = []
    for _ in range(random.integers(2, 5)):
        frequency = (
            random.uniform(0.15, 1) * highest * np.exp(random.uniform(0, swing) * _wander(random, count))
        )
        envelope = random.uniform(0.4, 1) * (1 + random.uniform(0, 0.4) * _wander(random, count))
        if random.random() < 0.3:
            switch = random.uniform(0.3, 0.7) * count
            envelope *= np.interp(np.arange(count), [switch, switch + fade], random.permutation(2))
        harmonics = np.arange(1, 1 + max(1, random.integers(4)))
        harmonics = harmonics[harmonics * frequency.max() < 0.45, None]
        turns = harmonics * frequency.cumsum() + random.random(harmonics.shape)
        rows += list(envelope / harmonics * np.cos(2 * np.pi * turns))
    return np.array(rows)


def _observed(random, truth):
    clean = truth.sum(axis=0)
    noise = random.standard_normal(len(clean))
    if random.random() < 0.5:
        noise = scipy.signal.lfilter([1], [1, -0.9], noise)
    clicks = np.zeros(len(clean))
    if random.random() < 1 / 3:
        clicks[random.integers(len(clean), size=3)] = 8
    return clean + clean.std() * (0.1 * noise / noise.std() + clicks)
