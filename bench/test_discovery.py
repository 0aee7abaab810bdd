"""Discovery at 48 kHz, window 4096 and hop 256, beside the packages that people rerun on each window."""

import time

import numpy as np
import scipy.fft
import scipy.signal

import omd_stream as omd
from bench import peers
from tests.support import decibels, relative_error, shared, tone

FS, WINDOW, HOP = 48000, 4096, 256
HOPS = 192


def signal(frequencies, hops=HOPS):
    count = WINDOW + hops * HOP
    # Whole cycles, so that the signal can be pushed round and round.
    tones = [
        tone(round(f * hops * HOP / FS) * FS / (hops * HOP), FS, count, 1 / (1 + i % 3))
        for i, f in enumerate(frequencies)
    ]
    return sum(tones) + 0.01 * np.random.default_rng(0).standard_normal(count)


def pushing(x, modes):
    engine, blocks = omd.Engine(FS, WINDOW, HOP), np.split(x[WINDOW:], HOPS)
    assert len(engine.push(x)[-1].modes) == modes

    def run():
        for block in blocks:
            engine.push(block)

    return run


def test_beside_peers(race, report):
    # Far apart, which is where VMD converges fastest.
    x = signal([1000, 8000, 16000])
    windows = [x[start : start + WINDOW] for start in range(0, 8 * HOP, HOP)]
    methods = peers.fastest(3) | {"warm-started VMD": peers.WarmVMD(3), "one bare FFT": scipy.fft.rfft}
    rolling = {name: lambda method=method: [method(w) for w in windows] for name, method in methods.items()}
    best = race(engine=pushing(x, 3), **rolling)
    ours = best.pop("engine") / HOPS
    per_hop = {name: seconds / len(windows) for name, seconds in best.items()}
    for name, seconds in {"engine": ours, **per_hop}.items():
        report(f"discovery of 3 modes, per hop: {name}", 1e6 * seconds, "us")
    fastest = min(per_hop[name] for name in methods if "FFT" not in name)
    report("discovery: speed over the fastest peer", fastest / ours, "x", least=30)
    report("discovery: speed over warm-started VMD", per_hop["warm-started VMD"] / ours, "x")
    report("discovery: cost in bare FFTs", ours / per_hop["one bare FFT"], "x")


def test_many_channels(race, report):
    x = signal([1000, 8000, 16000], 64)
    x = x[:, None] + 0.01 * np.random.default_rng(1).standard_normal((len(x), 64))
    engine, blocks = omd.Engine(FS, WINDOW, HOP, channels=64), np.split(x[WINDOW:], 64)
    assert ((engine.measure(x).id[-1] >= 0).sum(axis=1) == 3).all()
    windows = np.ascontiguousarray(x[:WINDOW].T)

    def measure():
        for block in blocks:
            engine.measure(block)

    def transform():
        for _ in blocks:
            scipy.fft.rfft(windows)

    best = race(engine=measure, rfft=transform)
    report("discovery on 64 channels, per hop and channel", 1e6 * best["engine"] / 64**2, "us")
    report(
        "discovery on 64 channels: speed over one batched FFT", best["rfft"] / best["engine"], "x", least=1
    )


def test_thirty_two_modes(race, report):
    best = race(engine=pushing(signal(300 * np.arange(1, 33)), 32))
    report("discovery of 32 modes, per hop", 1e6 * best["engine"] / HOPS, "us")


def test_slowest_hops(report):
    crowd = (np.arange(WINDOW + 5000 * HOP) % 600 == 0) * 1.0
    for name, x in (("3 modes", signal([1000, 8000, 16000], 5000)), ("300 peaks", crowd)):
        engine, times = omd.Engine(FS, WINDOW, HOP), []
        for block in np.split(x, len(x) // HOP):
            began = time.perf_counter()
            engine.push(block)
            times.append(1e6 * (time.perf_counter() - began))
        report(f"discovery, {name}: p99 hop", np.percentile(times, 99), "us")
        report(f"discovery, {name}: worst hop", max(times), "us")


def in_ffts(race, x, **options):
    """The cost of a hop of all channels over that of one FFT of each window, sixteen at a time."""
    engine, blocks = omd.Engine(FS, WINDOW, HOP, channels=x.shape[1], **options), np.split(x, len(x) // HOP)
    batches = np.split(np.ascontiguousarray(x[:WINDOW].T), x.shape[1] // 16)

    def measure():
        for block in blocks:
            engine.measure(block)
        engine.measure_flush()

    def transform():
        for windows in batches * len(blocks):
            scipy.fft.rfft(windows)

    best = race(engine=measure, rfft=transform)
    return best["engine"] / best["rfft"]


def test_tones_whose_phase_jumps(race, report):
    random, time = np.random.default_rng(2), np.arange(400 * HOP)[:, None] / FS
    x = 0.01 * random.standard_normal((len(time), 64))
    for number, hertz in enumerate((1000, 8000, 16000), 1):
        phases = random.uniform(0, 2 * np.pi, (5, 64))[(2 * time[:, 0]).astype(int)]
        x += np.cos(2 * np.pi * hertz * time + phases) / number
    report("three tones on 64 channels, phases jumping twice a second", in_ffts(race, x), "FFTs", most=1.5)


def at_sensors(source, channels, noise):
    """A source at sensors of random gain and phase; and that with noise so many dB over their mean power."""
    random = np.random.default_rng(3)
    gains = random.uniform(0.2, 1, channels) * np.exp(2j * np.pi * random.random(channels))
    clean = np.outer(scipy.signal.hilbert(source), gains).real
    return clean, clean + random.normal(0, 10 ** (noise / 20) * clean.std(), clean.shape)


def test_a_voice_at_64_microphones(race, report):
    voice = omd.read(shared("data/notes/vocadito_1.wav")).samples[44100 : 44100 + 400 * HOP, 0]
    cost = in_ffts(race, at_sensors(voice, 64, -27)[1], shared=True)
    report("shared modes: a voice on 64 channels", cost, "FFTs", most=1.5)


def test_a_faint_siren_at_eight_sensors(report):
    wail = omd.read(shared("data/sounds/siren_wail.flac")).samples[16000:48000, 0]
    wail = scipy.signal.sosfiltfilt(scipy.signal.butter(6, [700, 2000], "band", fs=16000, output="sos"), wail)
    clean, x = at_sensors(scipy.signal.resample_poly(wail, 1, 2), 8, 13)
    for name, least in (("apart", None), ("shared", 8)):
        engine = omd.Engine(8000, 1024, 128, channels=8, max_modes=1, shared=name == "shared")
        waves = omd.Readings.join([engine.measure(x, waves=True), engine.measure_flush(waves=True)]).samples
        ratio = -decibels(relative_error(waves[..., 0], clean))
        report(f"a siren 13 dB under the noise, channels {name}", ratio, "dB", least=least)


def test_alpha(report):
    eeg = np.load(shared("data/body/eeg.npz"))["eegmat19_500Hz"].astype(float)
    eeg = scipy.signal.resample_poly(eeg, 1, 4, axis=0)
    for name in ("apart", "shared"):
        hertz = omd.Engine(125, 512, 32, channels=19, shared=name == "shared").measure(eeg).frequency
        found = 100 * ((hertz > 8) & (hertz < 13)).any(axis=2).mean()
        report(f"alpha, channels {name}: hops in which it is found", found, "%", least=90)
