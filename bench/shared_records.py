"""Random sources at several sensors, with their true waves at each, and a score."""

import numpy as np
import scipy.signal

from tests.record.mixtures import mixture


def sweeps(random, count):
    """Three waves with smooth random laws, which cross where chance takes them."""
    time = np.linspace(-1, 1, count)
    curves = np.polynomial.legendre.legval(time, random.uniform(-1, 1, (3, 2, 3)) / 3)
    frequencies = random.uniform(0.03, 0.2, (3, 1)) * np.exp(curves[0] / 2)
    return (1 + curves[1] / 2) * np.exp(2j * np.pi * np.cumsum(frequencies, axis=1))


def steady(random, count):
    """A tone, an AM wave and an FM wave, each in a band of its own, which is what MVMD is made for."""
    return scipy.signal.hilbert(mixture(random.integers(2**31), 3 * count)[1])[:, count:-count]


def at_sensors(kind, seed, channels=4, count=2000, snr=20):
    """The record (samples, channels), and its waves (waves, samples, channels)."""
    random = np.random.default_rng(seed)
    sources = kind(random, count)
    shape = len(sources), 1, channels
    truth = (
        sources[..., None] * random.uniform(0.2, 1, shape) * np.exp(2j * np.pi * random.random(shape))
    ).real
    clean = truth.sum(axis=0)
    return clean + clean.std() * 10 ** (-snr / 20) * random.standard_normal(clean.shape), truth


def error(truth, modes):
    """The mean of each wave's relative error against its best mode, in per cent."""
    misses = [[np.linalg.norm(mode - wave) / np.linalg.norm(wave) for mode in (*modes, 0)] for wave in truth]
    return 100 * np.min(misses, axis=1).mean()
