"""Hum and whistles under voices, beside `iirnotch`. A score is the voice over all that was left or harmed."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import omd_stream as omd
from tests.filtering.runs import aligned
from tests.filtering.scenes import hum, line_height, score, singer, speech, whistle
from tests.support import shared

FS, SEEDS = 16000, range(3)
LEVELS = {"as loud": 1, "20 dB weaker": 0.1, "absent": 0}
# Of a notch at -3 dB, in Hz.
WIDTHS = 2.0 ** np.arange(-3, 5)
voices = pytest.mark.parametrize("source", [speech, singer])


def notches(width, widening, fs=FS):
    """One for each harmonic, all equally wide or each as many times as wide as it is high."""
    parts = (signal.iirnotch(50 * k, 50 * k / (width * k**widening), fs) for k in range(1, 11))
    return np.array([np.concatenate(part) for part in parts])


def worst(clean, voice, inputs):
    return min(score(clean(noisy), voice, 3 * FS) for noisy in inputs)


def ours(fs=FS, **settings):
    return lambda noisy: aligned(omd.Filter(fs, **settings), noisy)


@voices
@pytest.mark.parametrize("level", LEVELS)
def test_hum_beside_iirnotch(report, source, level):
    voice, name = source(FS), f"hum {level}, {source.__name__}"
    inputs = [voice + LEVELS[level] * hum(FS, len(voice), seed) for seed in (SEEDS if LEVELS[level] else [0])]
    report(f"{name}: 0.5 s ahead", min(99, worst(ours(hum=50), voice, inputs)), "dB", least=35)
    report(f"{name}: no delay", min(99, worst(ours(hum=50, latency=0), voice, inputs)), "dB", least=30)
    banks = [notches(width, widening) for width in WIDTHS for widening in (0, 1)]
    for way, run in (("live", signal.sosfilt), ("both ways", signal.sosfiltfilt)):
        scores = [worst(lambda noisy: run(bank, noisy), voice, inputs) for bank in banks]  # noqa: B023
        report(f"{name}: iirnotch at its best width, {way}", max(scores), "dB")


@voices
def test_whistles(report, source):
    voice, name = source(FS)[: 16 * FS], source.__name__
    inputs = [voice + 10 ** (-7 / 20) * whistle(FS, len(voice), hertz, hertz) for hertz in (700, 1500, 4000)]
    low = [voice + 10 ** (-7 / 20) * whistle(FS, len(voice), hertz, hertz) for hertz in (200, 260, 400)]
    report(f"whistle above 500 Hz, {name}", worst(ours(whistle=True), voice, inputs), "dB", least=25)
    report(
        f"whistle above 500 Hz, {name}: no delay", worst(ours(whistle=True, latency=0), voice, inputs), "dB"
    )
    report(f"whistle under 500 Hz, {name}", worst(ours(whistle=True), voice, low), "dB")
    report(
        f"no whistle, {name}", min(99, worst(ours(whistle=True), source(FS), [source(FS)])), "dB", least=30
    )


@pytest.mark.parametrize(
    ("name", "line"), [("whu_001_mic_1000Hz.wav", 200), ("bgu_mic.wav", 100), ("ecg50hz.dat", 49.95)]
)
def test_real_hum(report, name, line):
    path = shared(f"data/hum/{name}")
    samples, fs = (np.loadtxt(path), 1000) if path.suffix == ".dat" else soundfile.read(path)
    report(f"{name}: the line at {line} Hz, over the floor", line_height(samples, fs, line), "dB")
    for way, latency in (("0.5 s ahead", None), ("no delay", 0)):
        found = ours(fs, hum=50, latency=latency)(samples)
        report(f"{name}: {way}", line_height(found, fs, line), "dB")


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"hum": 50}, 2),
        ({"hum": "auto"}, None),
        ({"hum": 50, "harmonics": "auto"}, None),
        ({"whistle": True}, None),
    ],
    ids=str,
)
def test_share_of_a_core(race, report, settings, most):
    fs, seconds = 48000, 4
    noisy = speech(fs)[: seconds * fs] + hum(fs, seconds * fs)
    cleaner, bank, state = omd.Filter(fs, latency=0, **settings), notches(2, 0, fs), np.zeros((10, 2))
    blocks = noisy.reshape(-1, 480)
    best = race(
        ours=lambda: [cleaner.process(block) for block in blocks],
        notch=lambda: [signal.sosfilt(bank, block, zi=state) for block in blocks],
    )
    report(
        f"{settings}: share of a core, 48 kHz in blocks of 480", 100 * best["ours"] / seconds, "%", most=most
    )
    report(f"{settings}: as slow as ten of iirnotch", best["ours"] / best["notch"], "x")
