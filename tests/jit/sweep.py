"""A seeded sweep of the kernels over odd sizes and signals. Kernels do not check indices unless told to:

    NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) pytest tests/jit/sweep.py

Set OMD_SEED for other cases.
"""

import os

import numba
import numpy as np
import pytest

import omd_stream as omd
from omd_stream.jit.kernels import kernel

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.timeout(900)]
FIRST = int(os.environ.get("OMD_SEED", "0"))


def seeds(count):
    return pytest.mark.parametrize("seed", range(FIRST, FIRST + count))


def signal(random, count, channels=1):
    """Some of: sweeps that reach both ends of the spectrum, combs, bursts, clicks, steps and noise."""
    time = np.linspace(0, 1, count)

    def sweep():
        law = np.interp(time, np.linspace(0, 1, 4), random.uniform(0, 0.5) + random.normal(0, 0.03, 4))
        return sum(np.cos(2 * np.pi * k * law.cumsum()) / k for k in range(1, random.integers(2, 6)))

    kinds = [
        sweep,
        sweep,
        lambda: sweep() * (np.sin(random.uniform(5, 60) * time) > 0),
        lambda: np.cos(np.pi * random.choice([0.001, 0.01, 0.999, 1]) * np.arange(count)),
        lambda: 10.0 * (np.arange(count) % random.integers(3, 900) == 0),
        lambda: 5.0 * (time > random.random()),
        lambda: random.standard_normal(count).cumsum() / 30,
    ]
    parts = np.array([kinds[k]() for k in random.integers(len(kinds), size=random.integers(1, 5))])
    noise = random.choice([0, 0.01, 1]) * random.standard_normal((count, channels))
    return (parts.T @ random.standard_normal((len(parts), channels)) + noise) * 10.0 ** random.integers(-6, 7)


def blocks(random, x):
    return np.split(x, np.sort(random.integers(len(x), size=6)))


def band(random, fs):
    return tuple(np.sort(random.choice(np.linspace(0, fs / 2, 41), 2, replace=False)).tolist())


@kernel
def element(values, index):
    return values[index]


def test_indices_are_being_checked():
    assert numba.config.BOUNDSCHECK, "set NUMBA_BOUNDSCHECK=1"
    with pytest.raises(IndexError):
        element(np.zeros(8)[:4], 4)


@seeds(120)
def test_the_engine(seed):
    random = np.random.default_rng([seed, 1])
    window = int(random.choice([32, 33, 64, 100, 256, 501, 1024, 4096]))
    hop, channels = max(1, int(window * random.choice([0.03, 0.125, 0.3, 1]))), int(random.choice([1, 2, 9]))
    options = {
        "bands": [band(random, 1000) for _ in range(random.integers(1, 6))] if seed % 3 == 0 else None,
        "discover": seed % 2 == 0,
        "latency": int(random.integers(hop, (window + hop) // 2 + 1)) if random.random() < 0.3 else None,
        "basis": "fourier" if random.random() < 0.15 else "slepian",
        "max_modes": int(random.choice([1, 3, 32, 256])),
        "sensitivity": float(random.choice([1, 1, 8])),
        "shared": bool(random.random() < 0.3),
    }
    if seed % 10 == 1 and window >= 256:
        speeds = [1800, (900, 2400), omd.Tachometer(0)]
        options |= {"orders": [1, 2.5, 7], "rpm": speeds[random.integers(3 if channels > 1 else 2)]}
    engine, x = (
        omd.Engine(1000, window, hop, channels=channels, **options),
        signal(random, 9 * window, channels),
    )
    parts = [engine.measure(block, quadratures=True) for block in blocks(random, x)]
    readings = omd.Readings.join([*parts, engine.measure_flush(quadratures=True)])
    whole = readings.samples.sum(axis=2) + readings.trend + readings.residual
    assert whole == pytest.approx(x, abs=1e-6 * np.abs(x).max())
    frequencies = readings.frequency[np.isfinite(readings.frequency)]
    assert ((frequencies >= 0) & (frequencies <= 500)).all()


@seeds(40)
def test_decompose(seed):
    random = np.random.default_rng([seed, 2])
    x = signal(
        random, int(random.choice([16, 33, 200, 1001, 3000, 20000])), 3 if seed % 4 == 0 else 1
    ).squeeze()
    result = omd.decompose(x, 1000)
    whole = sum(mode.samples for mode in result.modes) + result.trend + result.residual
    assert whole == pytest.approx(x, abs=1e-6 * np.abs(x).max())


@seeds(30)
def test_the_filter(seed):
    random = np.random.default_rng([seed, 3])
    fs, channels = int(random.choice([160, 1000, 8000])), int(random.choice([1, 3]))
    options = [
        {"hum": 50, "harmonics": "auto", "shared": seed % 2 == 0},
        {"hum": [50, 60], "latency": 0},
        {"whistle": True, "hum": "auto"},
        {"denoise": True},
        {"keep": [band(random, fs)]},
    ][seed % 5]
    x = signal(random, 6 * fs, channels)
    x += x.std() * np.cos(2 * np.pi * random.uniform(49.5, 50.5) / fs * np.arange(len(x)))[:, None]
    cleaner = omd.Filter(fs, channels=channels, **options)
    y = np.concatenate([*map(cleaner.process, blocks(random, x)), cleaner.flush()])
    assert y[cleaner.latency :].shape == x.shape
    assert np.isfinite(y).all()


@seeds(6)
def test_the_monitor(seed):
    random = np.random.default_rng([seed, 4])
    fs, rpm = int(random.choice([4000, 12000])), [1800, (900, 2400)][seed % 2]
    rules = [omd.Bearing(rpm=rpm, inner=5.4, outer=3.6), omd.Severity("g"), omd.Sensor(), omd.Wear(learn=1)]
    monitor, x = omd.Monitor(fs, rules), signal(random, 5 * fs)
    changes = [alarm for block in blocks(random, x) for alarm in monitor.push(block)] + monitor.flush()
    last = {(alarm.name, alarm.channel): alarm for alarm in changes}
    assert {alarm for alarm in last.values() if alarm.active} == set(monitor.active)
