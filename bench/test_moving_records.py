"""`decompose` on other people's test records and on real ones, beside ssqueezepy's ridges, VMD and EMD."""

import time

import numpy as np
import pytest
import ssqueezepy
import vmdrs_py
from PyEMD import EMD

import omd_stream as omd
from bench import peers
from bench.moving_records import RECORDS, draw, parts
from bench.moving_signals import WHOLE, error
from bench.released import seconds_in_both
from tests.support import shared

SEEDS = range(5)
HARD = ["tones 6 % apart", "pieces", "a slow crossover", "three AM-FM waves", "a cubic crossing"]
HARD += ["fast FM", "a wavy crossing", "a wave amid harmonics"]


def peers_errors(x, truth):
    """Each is told the count, and gets its best setting for this very record."""
    count, even = len(truth), slice(len(x) // 2 * 2)
    ridges = (
        waves
        for length in (32, 64, 128, 256, 512, 960)
        for penalty in (0.02, 2.0)
        for waves in peers.ridges(x, count, length, length // 16, penalty)
    )
    vmds = (
        np.array(vmdrs_py.VMD(x[even], alpha, 0.0, count + spare, 0, start, peers.TOLERANCE)[0])
        for alpha in (50.0, 200.0, 2000.0, 2e4, 2e5)
        for start in (0, 1)
        for spare in (0, 1)
    )
    return {
        "ssqueezepy": min(error(truth, waves, WHOLE) for waves in ridges),
        "VMD": min(error(truth, waves, even) for waves in vmds),
        "EMD": error(truth, EMD().emd(x), WHOLE),
    }


def our_error(name, seed, **noise):
    fs, x, truth = draw(name, seed, **noise)
    return error(truth, parts(omd.decompose(x, fs)), WHOLE)


@pytest.mark.timeout(900)
def test_accuracy(report):
    ours, wins = {name: [our_error(name, seed) for seed in SEEDS] for name in RECORDS}, 0
    for name, errors in ours.items():
        theirs = [peers_errors(*draw(name, seed)[1:]) for seed in SEEDS]
        best, peer = min((np.median([row[peer] for row in theirs]), peer) for peer in theirs[0])
        wins += np.median(errors) < best
        report(f"{name}: median error", np.median(errors), "%")
        report(f"{name}: worst error", max(errors), "%")
        report(f"{name}: median error of the best peer, {peer}", best, "%")
    every = np.array(list(ours.values()))
    report("records at 20 dB: median error", np.median(every), "%", most=4)
    report("records at 20 dB: under 10 %", 100 * np.mean(every < 10), "%", least=70)
    report(f"records at 20 dB: ahead of the best peer, of {len(RECORDS)}", wins, least=12)
    for what, noise in (("pink noise at 20 dB", {"colour": 1}), ("white noise at 5 dB", {"snr": 5})):
        errors = [our_error(name, seed, **noise) for name in RECORDS for seed in SEEDS]
        report(f"records in {what}: median error", np.median(errors), "%")


def synchrosqueezed(x, count):
    """ssqueezepy's own recipe, at its defaults."""
    squeezed, _, _, scales = ssqueezepy.ssq_cwt(x)
    paths = ssqueezepy.extract_ridges(squeezed, scales, n_ridges=count, parallel=False)
    return ssqueezepy.issq_cwt(squeezed, cc=paths, cw=np.full(paths.shape, 15))


def test_speed(race, report):
    ratios = []
    for name in HARD:
        fs, x, truth = draw(name, 0)
        best = race(
            ours=lambda x=x, fs=fs: omd.decompose(x, fs),
            theirs=lambda x=x, k=truth: synchrosqueezed(x, len(k)),
        )
        ratios.append(best["theirs"] / best["ours"])
        report(f"{name}: time", 1e3 * best["ours"], "ms")
        report(f"{name}: speed over ssqueezepy", ratios[-1], "x")
    report("hard records: median speed over ssqueezepy", np.median(ratios), "x", least=1)


def test_a_moving_record_ten_times_as_long(race, report):
    """Both lengths hold several blocks: a lone block has no overlap, and its cost varies threefold."""
    t = np.arange(500_000) / 1000
    x = np.cos(2 * np.pi * (200 * t + 100 * np.sin(t))) + 0.7 * np.cos(2 * np.pi * 230 * t)
    x += np.random.default_rng(0).normal(0, 0.09, len(t))
    best = race(short=lambda: omd.decompose(x[:50_000], 1000), long=lambda: omd.decompose(x, 1000))
    report("crossing modes, 500,000 samples", best["long"], "s")
    report("crossing modes: cost of ten times the samples", best["long"] / best["short"], "x", most=13)


@pytest.mark.parametrize(("path", "most"), [("moving/bat.wav", 4), ("moving/gw150914.wav", 3)])
def test_short_real_records(path, most, report):
    recording = omd.read(shared("data") / path)
    result = omd.decompose(recording.samples[:, 0], recording.sample_rate)
    report(f"{path}: modes", len(result.modes), most=most)
    report(f"{path}: energy in the residual", 100 * result.residual.var() / recording.samples.var(), "%")


@pytest.mark.parametrize("path", ["notes/vocadito_1.wav", "moving/zebra_finch.wav"])
def test_real_records_beside_the_stream(path, report):
    recording = omd.read(shared("data") / path)
    x, fs, began = recording.samples[:, 0], recording.sample_rate, time.perf_counter()
    left = omd.decompose(x, fs).residual.var() / x.var()
    report(f"{path}: decompose's time", time.perf_counter() - began, "s")
    streamed = omd.Engine(fs).measure(x, waves=True).residual.var() / x.var()
    report(f"{path}: energy in the stream's residual", 100 * streamed, "%")
    report(f"{path}: energy in decompose's residual", 100 * left, "%", most=100 * streamed)


_SINGING = """
import sys, time, omd_stream as omd
recording = omd.read(sys.argv[1])
x, fs = recording.samples[:441_000, 0], recording.sample_rate
omd.decompose(x[44_100:88_200], fs)
began = time.process_time()
omd.decompose(x, fs)
print(time.process_time() - began)
"""


@pytest.mark.timeout(900)
def test_ten_seconds_of_singing(report):
    path = shared("data") / "notes/vocadito_1.wav"
    now, before = seconds_in_both(_SINGING, path, rounds=1, release="0b5a30b")
    x = omd.read(path).samples[:441_000, 0]
    report("10 s of singing: time", now, "s")
    report("10 s of singing: speed over 0b5a30b", before / now, "x", least=5)
    report(
        "10 s of singing: energy left", 100 * omd.decompose(x, 44100).residual.var() / x.var(), "%", most=5
    )
