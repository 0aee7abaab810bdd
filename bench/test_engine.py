"""Fixed bands at the reference set-up: 48 kHz, window 4096, hop 256, four bands 94 Hz wide."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.fft
from scipy.signal import butter, detrend, hilbert, resample_poly, sosfilt, sosfiltfilt, sosfreqz

import omd_stream as omd
from bench.released import seconds_in_both
from tests.support import decibels, joined, relative_error, shared, stream, tone

FS, WINDOW, HOP = 48000, 4096, 256
BANDS = [(953, 1047), (2000, 2094), (5000, 5094), (12000, 12094)]
HOPS = 100


def noise(channels=1, hops=HOPS):
    return np.random.default_rng(0).standard_normal((hops * HOP, channels))


def pushing(window=WINDOW, channels=1, hops=HOPS, block=HOP, **options):
    engine = omd.Engine(FS, window, HOP, BANDS, channels, **options)
    blocks = np.split(noise(channels, hops), hops * HOP // block)
    engine.push(np.zeros((window, channels)))

    def run():
        for block in blocks:
            engine.push(block)

    return run


def test_beside_scipy(race, report):
    x = noise(hops=HOPS + 16)[:, 0]
    frequencies = scipy.fft.rfftfreq(WINDOW, 1 / FS)
    masks = np.array([(low <= frequencies) & (frequencies <= high) for low, high in BANDS], float)
    sections = [butter(4, band, "bandpass", fs=FS, output="sos") for band in BANDS]

    def by_fft():
        for start in range(0, HOPS * HOP, HOP):
            scipy.fft.irfft(scipy.fft.rfft(x[start : start + WINDOW]) * masks)

    def by_sosfilt():
        states = [np.zeros((len(sos), 2)) for sos in sections]
        for start in range(0, HOPS * HOP, HOP):
            for index, sos in enumerate(sections):
                _, states[index] = sosfilt(sos, x[start : start + HOP], zi=states[index])

    best = race(engine=pushing(), **{"rfft-mask-irfft": by_fft, "sosfilt": by_sosfilt})
    for name, seconds in best.items():
        report(f"fixed bands, per hop: {name}", 1e6 * seconds / HOPS, "us")
    ours = best.pop("engine")
    report("fixed bands: speed over the faster of SciPy's two", min(best.values()) / ours, "x", least=5)


def test_ten_times_the_window(race, report):
    best = race(long=pushing(10 * WINDOW), short=pushing())
    report("fixed bands: cost per hop at ten times the window", best["long"] / best["short"], "x", most=5)


def test_many_channels_beside_sosfilt(race, report):
    channels, hops = 64, 20
    engine, blocks = omd.Engine(FS, WINDOW, HOP, BANDS, channels), np.split(noise(channels, hops), hops)
    by_channel = [np.ascontiguousarray(block.T) for block in blocks]  # As sosfilt likes them.
    sections = [butter(4, band, "bandpass", fs=FS, output="sos") for band in BANDS]
    states = [np.zeros((len(sos), channels, 2)) for sos in sections]

    def by_sosfilt():
        for block in by_channel:
            for index, sos in enumerate(sections):
                _, states[index] = sosfilt(sos, block, zi=states[index])

    def measuring(waves):
        for block in blocks:
            readings = engine.measure(block, waves)
            _ = readings.frequency, readings.amplitude, waves and readings.samples

    def by_frames():
        for block in blocks:
            _ = [frame.modes for frame in engine.push(block)]

    best = race(
        measure=lambda: measuring(False), waves=lambda: measuring(True), push=by_frames, sosfilt=by_sosfilt
    )
    for name, seconds in best.items():
        report(f"64 channels, per hop and channel: {name}", 1e6 * seconds / hops / channels, "us")
    for name, least in (("measure", 4), ("waves", 2), ("push", None)):
        report(f"64 channels, speed over sosfilt: {name}", best["sosfilt"] / best[name], "x", least=least)
    report("fixed bands: 48 kHz channels that one core holds", channels * hops * HOP / FS / best["measure"])


@pytest.mark.parametrize(("block", "target"), [(2048, 1.6), (256, None)])
def test_two_threads(race, report, block, target):
    halves = [pushing(channels=32, hops=64, block=block) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        best = race(
            shared=pushing(channels=64, hops=64, block=block, threads=2),
            alone=pushing(channels=64, hops=64, block=block),
            apart=lambda: [job.result() for job in [pool.submit(half) for half in halves]],
        )
    for name, way in (("shared", "threads=2"), ("apart", "two engines in two threads")):
        report(
            f"64 channels, blocks of {block}: speed of {way}", best["alone"] / best[name], "x", least=target
        )


def test_memory_over_an_hour(report):
    engine, second = omd.Engine(FS, WINDOW, HOP, BANDS), noise(hops=188)[:FS]
    sizes = []
    for _ in range(3600):
        engine.push(second)
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    report("fixed bands: memory growth over an hour of signal", sizes[-1] - sizes[60], "MiB", most=1)


def test_push_to_subscriber(report):
    listener = """
import sys, time, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.subscribe("wave/")
socket.connect(sys.argv[1])
print(*[socket.recv_multipart() and time.perf_counter() for _ in range(2000)])
"""
    engine, pushed = omd.Engine(FS, WINDOW, HOP, BANDS), []
    engine.push(np.zeros(WINDOW))
    with omd.Publisher("tcp://127.0.0.1:*") as publisher:
        process = subprocess.Popen(
            [sys.executable, "-c", listener, publisher.endpoint], stdout=subprocess.PIPE
        )
        assert publisher.wait_for_subscriber(30)
        for block in np.split(noise(hops=2000), 2000):
            time.sleep(HOP / FS)
            pushed.append(time.perf_counter())
            publisher.publish(engine.push(block))
        delays = np.array(process.communicate(timeout=30)[0].split(), float) - pushed
    for share in (50, 99):
        report(f"push to a subscriber in another process, p{share}", 1e6 * np.percentile(delays, share), "us")


START = """
import time
began = time.perf_counter()
import omd_stream as omd
omd.Engine(48000, bands={})
print(time.perf_counter() - began)
"""


@pytest.mark.parametrize(("kind", "bands"), [("fixed bands", BANDS), ("found modes", None)])
def test_start_up(report, kind, bands):
    now, then = seconds_in_both(START.format(bands), rounds=1, cold=True)
    report(f"first start, {kind}", now, "s")
    report(f"first start, {kind}, over the first release's", now / then, "x", most=0.5)
    report(f"a later start, {kind}", seconds_in_both(START.format(bands))[0], "s")


ONE_CHANNEL = """
import time, numpy as np, omd_stream as omd
time_ = np.arange(2000 * 256) / 48000
x = sum(np.sin(2 * np.pi * f * time_) for f in (1000.3, 2050.7, 5040.1))
blocks = np.split(x + np.random.default_rng(0).normal(0, 0.01, len(x)), 2000)
engine, times = omd.Engine(48000, bands={}), []
for start in range(0, 2000, 100):
    began = time.perf_counter()
    for block in blocks[start : start + 100]:
        for frame in engine.push(block):
            frame.modes
    times.append(time.perf_counter() - began)
print(min(times[1:]) / 100)
"""


@pytest.mark.parametrize(("kind", "bands"), [("fixed bands", BANDS), ("found modes", None)])
def test_one_channel_beside_the_first_release(report, kind, bands):
    now, then = seconds_in_both(ONE_CHANNEL.format(bands), rounds=3)
    report(f"one channel, {kind}: cost over the first release's", now / then, "x", most=1)


def test_accuracy_against_latency(report):
    step, (low, high) = FS / WINDOW, BANDS[0]
    outside = np.array([12, 12.25, 12.5, 12.75, 13.5, 15.3, 20.5]) * step
    for basis in ("slepian", "fourier"):
        for latency in (2176, 1024, 768, 512, 256):
            engine = omd.Engine(FS, WINDOW, HOP, BANDS, basis=basis, latency=latency)

            def worst(frequencies, inside, engine=engine):
                errors = []
                for frequency in frequencies:
                    x = tone(frequency, FS, 3 * WINDOW)
                    error = joined(stream(engine, x), 0) - inside * x
                    errors.append(relative_error((x + error)[WINDOW:-WINDOW], x[WINDOW:-WINDOW]))
                return decibels(max(errors))

            is_reference = (basis, latency) == ("slepian", 2176)
            label = f"{basis}, latency {latency}"
            report(
                f"{label}: error",
                worst(np.linspace(low, high, 41), 1),
                "dB",
                most=-70 if is_reference else None,
            )
            leak = worst([*(low - outside), *(high + outside)], 0)
            report(f"{label}: leak", leak, "dB", most=-65 if is_reference else None)


def test_frequency_error(report):
    x = tone(1003.7, FS, 500 * WINDOW, np.sqrt(2)) + noise(hops=500 * 16)[:, 0]
    bound = FS / (2 * np.pi) * np.sqrt(12 / (WINDOW * (WINDOW**2 - 1)))
    for kind, bands in (("fixed band", BANDS), ("found mode", None)):
        errors = [frame.modes[0].frequency - 1003.7 for frame in omd.Engine(FS, bands=bands).push(x)[16:]]
        ratio = np.sqrt(np.mean(np.square(errors))) / bound
        report(f"frequency error at 0 dB over the Cramer-Rao bound, {kind}", ratio, "x", most=bands and 3)


def test_the_phase_of_alpha_at_the_newest_sample(report):
    fs, alpha = 250, (8, 13)
    filters = [butter(order, alpha, "bandpass", fs=fs, output="sos") for order in (1, 2)]
    gains = [sosfreqz(sections, scipy.fft.fftfreq(128, 1 / fs), fs=fs)[1] for sections in filters]
    with np.load(shared("data") / "body/eeg.npz") as eeg:
        records = {
            "EEGMAT": resample_poly(eeg["eegmat19_500Hz"][:, 15].astype(float), fs, 500),
            "EEGMMIDB": resample_poly(eeg["mmi64_160Hz"][:, 61].astype(float), fs, 160),
            "OpenBCI": detrend(eeg["obci_closed_250Hz"][5000:20000].astype(float)),
        }
    for name, x in records.items():
        at = np.arange(10 * fs, len(x) - 4 * fs, 10)
        truth = hilbert(sosfiltfilt(filters[1], x))[at]
        pasts = np.lib.stride_tricks.sliding_window_view(x, 128)[at - 127]
        spectra = scipy.fft.fft(hilbert(pasts - pasts.mean(axis=1, keepdims=True)))
        estimates = [np.exp(1j * omd.Engine(fs, 256, 1, [alpha], latency=1).measure(x).phase[at, 0, 0])]
        estimates += [scipy.fft.ifft(spectra * gain)[:, -1] for gain in gains]
        ours, *peers = np.degrees(np.abs(np.angle(estimates / truth))).mean(axis=1)
        report(f"alpha's newest phase, {name}: endpoint-corrected Hilbert", min(peers), "degrees")
        report(f"alpha's newest phase, {name}: engine", ours, "degrees", most=0.9 * min(peers))


def test_the_cost_of_the_newest_samples(race, report):
    best = race(newest=pushing(latency=HOP, hops=200), centred=pushing(hops=200))
    report(
        "fixed bands at a latency of one hop, per hop and band", 1e6 * best["newest"] / 200 / len(BANDS), "us"
    )
