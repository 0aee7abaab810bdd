"""Voices, hum and whistles to filter, and the score of a result."""

import functools
import io
import itertools
import subprocess

import numpy as np
import soundfile
from scipy import signal

from tests.support import decibels, program, relative_error, shared

TEXT = (
    "The night shift found the second pump running warm, and wrote it in the log. Nobody heard the bearing "
    "until morning, when the room was quiet. Please measure it again before noon; bring a long cable, and "
    "leave the old motor alone. We mean to move on Monday, rain or shine, and none of the men will remain."
)


@functools.cache
def speech(fs, voice="en"):
    """About 17 s from espeak-ng, with an RMS of 1."""
    wav = subprocess.check_output([program("espeak-ng"), "-v", voice, "--stdout", TEXT])
    return _resampled(*soundfile.read(io.BytesIO(wav)), fs)


@functools.cache
def singer(fs):
    """33 s of a real voice, with an RMS of 1."""
    return _resampled(*soundfile.read(shared("data/notes/vocadito_1.wav")), fs)


def _resampled(samples, rate, fs):
    samples = signal.resample_poly(samples, fs, rate)
    return samples / samples.std()


def wander(rng, time, seconds):
    """A smooth course between -1 and 1, from two waves with periods in this range."""
    periods, phases = rng.uniform(*seconds, (2, 1)), rng.uniform(0, 2 * np.pi, (2, 1))
    return np.array([0.7, 0.3]) @ np.sin(2 * np.pi * time / periods + phases)


def hum(fs, count, seed=0, nominal=50, harmonics=10, drift=0.15):
    """With an RMS of 1. Its frequency drifts by up to `drift` Hz, and each amplitude wanders by 5 %."""
    rng, time = np.random.default_rng(seed), np.arange(count) / fs
    phase = 2 * np.pi * np.cumsum(nominal + drift * wander(rng, time, (12, 40))) / fs
    total = np.zeros(count)
    for multiple in range(1, harmonics + 1):
        amplitude = rng.uniform(0.5, 1) / multiple**0.5 * (1 + 0.05 * wander(rng, time, (5, 20)))
        total += amplitude * np.cos(multiple * phase + rng.uniform(0, 2 * np.pi))
    return total / total.std()


def whistle(fs, count, frequency, seed=0, drift=0.02):
    """With an RMS of 1. Its frequency drifts by up to this share of itself."""
    course = wander(np.random.default_rng(seed), np.arange(count) / fs, (8, 30))
    return np.sqrt(2) * np.cos(2 * np.pi * np.cumsum(frequency * (1 + drift * course)) / fs)


def score(found, wanted, start=0, stop=None):
    """What is wanted, over all that was left or harmed, in dB."""
    return -decibels(relative_error(found[start:stop], wanted[start:stop]))


def line_height(samples, fs, frequency):
    """In dB: the spectrum's peak within 0.3 Hz, over its median within 3 Hz."""
    frequencies, power = signal.welch(samples, fs, nperseg=8 * fs)
    distance = np.abs(frequencies - frequency)
    return 10 * np.log10(power[distance < 0.3].max() / np.median(power[distance < 3]))


# The lowest line of each real hum, in Hz.
REAL_HUMS = {"loose": 49.545, "vhs": 60, "electric": 59.97, "oven": 100, "dough": 100, "fridge": 50}


@functools.cache
def recording(name):
    """A real sound at 16 kHz, with an RMS of 1."""
    return _resampled(*soundfile.read(shared(f"data/sounds/{name}.flac")), 16000)


def over_real_hum(name, hum_name):
    """Up to 10 s of a sound, and the same with a real hum 5 dB under it."""
    noise = recording(f"hum_{hum_name}")[:160_000]
    wanted = recording(name)[: len(noise)]
    return wanted, wanted + noise * (wanted.std() / noise.std() / 10 ** (5 / 20))


def best_notch_score(noisy, wanted, mains, fs=16000):
    """After the first second, of the best of nine live cascades of `iirnotch`, chosen by that score."""
    scores = []
    for count, width in itertools.product((1, 10, 40), (0.5, 2, 6)):
        lines = mains * np.arange(1, count + 1)
        sections = [np.concatenate(signal.iirnotch(line, line / width, fs)) for line in lines]
        scores.append(score(signal.sosfilt(sections, noisy), wanted, fs))
    return max(scores)


def line_left(found, given, fs, mains):
    """In dB, by channel: what is found within 0.3 Hz of the mains, over what was given 2 to 6 Hz away."""
    spectra = [
        signal.welch(samples[3 * fs : -3 * fs], fs, nperseg=4 * fs, axis=0) for samples in (found, given)
    ]
    distance = np.abs(spectra[0][0] - mains)
    floor = np.median(spectra[1][1][(distance > 2) & (distance < 6)], axis=0)
    return 10 * np.log10(spectra[0][1][distance < 0.3].mean(axis=0) / floor)
