"""The yardstick on real recordings whose truth is known, because we mixed them or their publishers say."""

import time

import librosa
import numpy as np
import pytest
import scipy.fft
import scipy.signal

import omd_stream as omd
from bench import peers, unseen
from tests.support import shared

FS, SECONDS, PARTS = 16000, 2, 16
WINDOWS = (512, 1024, 2048, 4096)
# The pairs that the engine was built beside: each sound's name, and its start in seconds.
KNOWN_PAIRS = [
    {"siren_wail": 1, "bird_trill": 0},
    {"siren_wail": 0.5, "siren_wail2": 1.5},
    {"robin": 0.1, "bird_warble": 1.8},
    {"trumpet": 0, "cello_phrase": 1},
    {"sax_phrase": 1, "singing_female": 1},
    {"speech_f198": 1, "siren_wail2": 1},
    {"speech_m3436": 1, "sax_phrase": 1},
]
# Each recording, and the most that finding its modes may cost, in FFTs of the window.
COSTS = {
    "notes/vocadito_1.wav": 3.5,
    "bearings/cwru_097_healthy.wav": 3.5,
    "bearings/mfpt_outer_1.wav": 3.5,
    "bearings/cwru_130_outer.wav": 5,
}


def sound(name):
    recording = omd.read(shared("data/sounds") / f"{name}.flac")
    return scipy.signal.resample_poly(recording.samples[:, 0], FS, round(recording.sample_rate))


def excerpt(x, start):
    part = x[round(start * FS) :][: SECONDS * FS]
    return part / np.sqrt(np.mean(part**2))


def known_pairs():
    return [[excerpt(sound(name), start) for name, start in pair.items()] for pair in KNOWN_PAIRS]


def random_pairs(count=12):
    names = sorted(path.stem for path in shared("data/sounds").glob("*.flac") if "hum_" not in path.stem)
    sounds = [x for x in map(sound, names) if len(x) > SECONDS * FS]
    random = np.random.default_rng([unseen.FIRST_SEED, 12])
    chosen = (random.choice(len(sounds), 2, replace=False) for _ in range(count))
    return [
        [excerpt(sounds[k], random.uniform(0, len(sounds[k]) / FS - SECONDS)) for k in two] for two in chosen
    ]


def streamed(x, window, by_family=False):
    """The engine's waves, one for each id; or one for each family, and for each lone mode."""
    engine = omd.Engine(FS, window, min(256, window // 8))
    readings = omd.Readings.join([engine.measure(x, waves=True), engine.measure_flush(waves=True)])
    names = readings.id[:, 0]
    if by_family:
        names = np.where(readings.family[:, 0] >= 0, -2 - readings.family[:, 0], names)
    _, index = np.unique(names, return_inverse=True)
    index = np.repeat(index.reshape(names.shape), readings.hop, axis=0)[: len(x)]
    waves = np.zeros((index.max() + 1, len(x)))
    np.add.at(waves, (index, np.arange(len(x))[:, None]), readings.samples[:, 0])
    return waves


def separation(waves, sources):
    """The mean SDR in dB, when each of the strongest waves is given to the source that it is most like."""
    waves, sources = np.asarray(waves), np.array(sources)
    waves = waves[np.argsort(-(waves**2).sum(axis=1))[:PARTS]]
    owner = (waves @ sources.T).argmax(axis=1)
    misses = [source - waves[owner == k].sum(axis=0) for k, source in enumerate(sources)]
    return np.mean(10 * np.log10((sources**2).sum(axis=1) / np.square(misses).sum(axis=1)))


def ridge_separation(sources):
    """ssqueezepy's ridges, at the best window and width for this very pair."""
    tries = (peers.ridges(sum(sources), PARTS, length, length // 4, 2.0, (1, 2, 4)) for length in (256, 1024))
    return max(separation(waves, sources) for widths in tries for waves in widths)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("pairs", [known_pairs, random_pairs])
def test_two_sounds_mixed(pairs, report):
    rows = []
    for sources in pairs():
        x = sum(sources)
        chosen = omd.choose_window(x, FS)
        by_window = [separation(streamed(x, window), sources) for window in WINDOWS]
        by_choice = [separation(streamed(x, chosen, families), sources) for families in (False, True)]
        whole = separation(omd.decompose(x, FS).matrix, sources)
        rows.append([by_window[-1], max(by_window), *by_choice, whole, ridge_separation(sources)])
    default, best, chosen, families, whole, ridges = np.mean(rows, axis=0)
    name = f"{PARTS} parts of {pairs.__name__.replace('_', ' ')}"
    report(f"{name}: the engine at 4096", default, "dB")
    report(f"{name}: at the best window", best, "dB")
    report(f"{name}: at the chosen window", chosen, "dB", least=best - 0.5)
    report(f"{name}: its families", families, "dB", least=12.4 if pairs is known_pairs else None)
    report(f"{name}: decompose", whole, "dB", least=best)
    report(f"{name}: ssqueezepy's ridges", ridges, "dB")


def test_a_singers_pitch(report):
    recording = omd.read(shared("data/notes/vocadito_1.wav"))
    x, fs = recording.samples[:, 0], recording.sample_rate
    times, pitches = np.loadtxt(shared("data/notes/vocadito_1_f0.csv"), delimiter=",").T

    def right(found, middles):
        sung = pitches[np.searchsorted(times, middles / fs).clip(max=len(times) - 1)]
        return 100 * np.mean(abs(1200 * np.log2(found[sung > 0] / sung[sung > 0])) < 50)

    readings = omd.Engine(fs, 2048, 256).measure(x)
    loudest = np.nan_to_num(readings.amplitude).argmax(axis=2, keepdims=True)
    ours = np.take_along_axis(readings.fundamental, loudest, axis=2).ravel()
    report("singer: fundamentals within 50 cents", right(ours, readings.start + 128), "%", least=93)
    yin = librosa.yin(x, fmin=65, fmax=1000, sr=fs, frame_length=2048, hop_length=256)
    report("singer: the same by YIN, told the range", right(yin, 256 * np.arange(len(yin))), "%")


@pytest.mark.parametrize("path", COSTS)
def test_the_cost_of_finding_modes(path, race, report):
    """Sixteen channels, each a different stretch of the recording, played at 48 kHz."""
    x, hops, channels = omd.read(shared("data") / path).samples[40000:, 0], 400, 16
    x = np.column_stack([np.resize(x[7001 * channel :], 256 * hops) for channel in range(channels)])
    engine, blocks, windows = omd.Engine(48000, channels=channels), np.split(x, hops), x[:4096].T.copy()

    def measure():
        for block in blocks:
            engine.measure(block)
        engine.measure_flush()

    def transform():
        for _ in blocks:
            scipy.fft.rfft(windows)

    best = race(engine=measure, rfft=transform)
    ours = best["engine"] / hops / channels
    report(f"{path}: per hop and channel", 1e6 * ours, "us")
    report(f"{path}: in FFTs", best["engine"] / best["rfft"], most=COSTS[path])
    rolling = [x[start : start + 4096, 0].copy() for start in range(200 * 256, 208 * 256, 256)]
    for name, method in {"EMD": peers.fastest(8)["pyemd-rs"], "warm-started VMD": peers.WarmVMD(8)}.items():
        method(rolling[0])
        began = time.perf_counter()
        for window in rolling[1:]:
            method(window)
        report(f"{path}: {name}, for 8 modes", 1e6 * (time.perf_counter() - began) / len(rolling[1:]), "us")
