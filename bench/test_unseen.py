"""The yardstick on random signals: a threshold or special case stays only if it helps on new seeds."""

import numpy as np
import pytest
import vmdrs_py

import omd_stream as omd
from bench import peers, unseen
from bench.moving_signals import INNER, WHOLE, error, waves_by_id

SEEDS = range(unseen.FIRST_SEED, unseen.FIRST_SEED + 60)
# The peers are slow, as each is run at several settings.
PEER_SEEDS = SEEDS[:10]


def errors(truth, waves, span):
    return np.array([error(component[None], waves, span) for component in truth])


def summary(report, name, rows, median=None, within=None):
    report(f"{name}: median error", np.median([row.mean() for row in rows]), "%", most=median)
    report(f"{name}: components within 10 %", 100 * np.mean(np.concatenate(rows) < 10), "%", least=within)


def at_its_best(truth, tries, span):
    return min((errors(truth, waves, span) for waves in tries), key=np.mean)


def ridges(signal, lengths, top):
    for length in lengths:
        for penalty in (0.02, 2.0):
            yield from peers.ridges(signal.x, len(signal.truth), length, length // 8, penalty, top=top)


def vmds(signal):
    for alpha in (200.0, 2000.0, 2e4):
        yield np.array(vmdrs_py.VMD(signal.x, alpha, 0.0, len(signal.truth) + 1, 0, 1, peers.TOLERANCE)[0])


@pytest.mark.timeout(900)
def test_records(report):
    rows = [errors(truth, omd.decompose(x, fs).matrix, WHOLE) for fs, x, truth in map(unseen.record, SEEDS)]
    summary(report, "unseen records", rows, median=4, within=80)
    some = [unseen.record(seed) for seed in PEER_SEEDS]
    summary(report, "unseen records, the first ten", rows[: len(some)])
    best = [at_its_best(signal.truth, ridges(signal, (64, 128, 256), 0.5), WHOLE) for signal in some]
    summary(report, "unseen records, the first ten, by ssqueezepy", best)
    best = [at_its_best(signal.truth, vmds(signal), WHOLE) for signal in some]
    summary(report, "unseen records, the first ten, by VMD", best)


@pytest.mark.timeout(900)
def test_streams(report):
    rows = [errors(truth, waves_by_id(x, fs), INNER) for fs, x, truth in map(unseen.stream, SEEDS)]
    summary(report, "unseen streams", rows, median=2.5)
    some = [unseen.stream(seed) for seed in PEER_SEEDS]
    summary(report, "unseen streams, the first ten", rows[: len(some)])
    best = [at_its_best(signal.truth, ridges(signal, (1024, 4096), 0.25), INNER) for signal in some]
    summary(report, "unseen streams, the first ten, by ssqueezepy", best)
