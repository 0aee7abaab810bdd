"""`Filter` beside SciPy's filters, and the delay from microphone to speaker."""

import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
import soundfile
from scipy import signal

import omd_stream as omd
from tests.support import Launcher, program, virtual_audio

FS, WINDOW = 48000, 4096
NARROW = [(low, low + 94) for low in (950, 2950, 6950, 11950)]
WIDE = (300, 3400)


@pytest.fixture(scope="module")
def noise():
    return np.random.default_rng(0).standard_normal(2**21)


def test_four_narrow_bands_beside_sosfilt(race, report, noise):
    ours = omd.Filter(FS, WINDOW, remove=NARROW)
    # A band's order is twice its prototype's. One cascade is the fastest way to run all four.
    sections = np.vstack([signal.butter(4, band, "bandstop", fs=FS, output="sos") for band in NARROW])
    best = race(ours=lambda: ours.process(noise), sosfilt=lambda: signal.sosfilt(sections, noise))
    report("filter: four narrow bands, long array", 1e9 * best["ours"] / len(noise), "ns")
    report("filter: as fast as sosfilt, order 8", best["sosfilt"] / best["ours"], "x", least=2)


def test_a_wide_band_beside_oaconvolve(race, report, noise):
    ours = omd.Filter(FS, WINDOW, keep=[WIDE])
    taps = signal.firwin(WINDOW - 1, WIDE, pass_zero=False, fs=FS)
    best = race(ours=lambda: ours.process(noise), oaconvolve=lambda: signal.oaconvolve(noise, taps))
    report("filter: a wide band, as fast as oaconvolve", best["oaconvolve"] / best["ours"], "x", least=1)


@pytest.mark.parametrize(("window", "block"), list(product([WINDOW, FS], [1, 64, 480])))
def test_live_blocks(race, report, noise, window, block):
    ours = omd.Filter(FS, window, remove=NARROW)
    ours.process(noise[:window])
    blocks = noise[: FS // 10].reshape(-1, block)
    best = race(ours=lambda: [ours.process(samples) for samples in blocks])
    report(f"filter: share of a core, window {window}, blocks of {block}", 1000 * best["ours"], "%")


def recorded(environment, device, seconds):
    """What passes a virtual device, and the time of its first sample."""
    command = [program("parec"), f"--device={device}", "--latency-msec=5", f"--rate={FS}", "--channels=1"]
    blocks, starts = [], []
    with subprocess.Popen(
        [*command, "--format=float32le"], env=environment, stdout=subprocess.PIPE
    ) as recorder:
        for count in range(1, 100 * seconds + 1):
            blocks.append(np.frombuffer(recorder.stdout.read(4 * FS // 100), "<f4"))
            starts.append(time.monotonic() - count / 100)
        recorder.kill()
    return np.concatenate(blocks), np.percentile(starts, 5)


def test_from_microphone_to_speaker(report, noise, tmp_path):
    soundfile.write(tmp_path / "noise.wav", 0.1 * noise[: 8 * FS], FS)
    with virtual_audio() as environment, Launcher() as launch, ThreadPoolExecutor() as pool:
        launch("filter", "--source", "mic", "--hum", 50, env=environment).stderr.readline()
        microphone = environment["VIRTUAL_MIC_SINK"]
        play = [program("paplay"), f"--device={microphone}", "--latency-msec=10", tmp_path / "noise.wav"]
        with subprocess.Popen(play, env=environment):
            devices = f"{microphone}.monitor", environment["VIRTUAL_SPEAKER_SOURCE"]
            (given, began), (heard, later) = pool.map(
                lambda device: recorded(environment, device, 6), devices
            )
    starts = FS * np.arange(2, 6)
    lags = [start - signal.correlate(given, heard[start:][:4800], "valid").argmax() for start in starts]
    report("from the microphone to the speaker", 1000 * (np.median(lags) / FS + later - began), "ms", most=90)
