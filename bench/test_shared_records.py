"""`decompose` on several channels beside MVMD: on random mixtures, and on a tower against pyOMA2."""

import time

import modewise
import numpy as np
import pytest
import scipy.signal
from pyoma2.functions import fdd
from pysdkit import MVMD

import omd_stream as omd
from bench.shared_records import at_sensors, error, steady, sweeps
from tests.support import shared

ALPHAS = (20.0, 50.0, 200.0, 500.0, 2000.0, 1e4)
RESONANCES = [0.518, 1.730, 2.941, 4.138, 5.378]


def mvmd(x, count, alpha, start="uniform"):
    """modewise's, in Rust. The shape is (modes, samples, channels)."""
    found = modewise.mvmd(np.ascontiguousarray(x.T), 1.0, count, alpha, init=start, tau=0.0)
    return np.asarray(found.modes).transpose(0, 2, 1)


def seconds(call, *arguments):
    began = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - began


@pytest.mark.parametrize("kind", [steady, sweeps])
def test_random_mixtures(kind, report):
    """MVMD is told the count, and gets its best setting for each record."""
    rows = []
    for x, truth in (at_sensors(kind, seed, count=1000) for seed in range(100, 120)):
        theirs = min(
            (error(truth, mvmd(x, 3, alpha, start)), alpha, start)
            for alpha in ALPHAS
            for start in ("uniform", "zero")
        )
        ours = error(truth, omd.decompose(x, 1000).matrix)
        rows.append([ours, theirs[0], seconds(omd.decompose, x, 1000), seconds(mvmd, x, 3, *theirs[1:])])
    ours, theirs, our_time, rust_time = np.median(rows, axis=0)
    python_time = seconds(MVMD(2000, 3, 0, init="uniform").fit_transform, x.T)
    name = f"4 channels, {kind.__name__}"
    report(f"{name}: MVMD's median error", theirs, "%")
    report(f"{name}: our median error", ours, "%", most=theirs)
    report(f"{name}: our time", 1e3 * our_time, "ms")
    report(f"{name}: speed over PySDKit's MVMD", python_time / our_time, "x", least=1)
    report(f"{name}: speed over modewise's MVMD", rust_time / our_time, "x")


def worst_shape(modes, fs, references):
    """The least MAC, of the mode whose spectrum peaks nearest to each resonance."""
    frequencies, powers = scipy.signal.welch(modes, fs, nperseg=1024, axis=1)
    peaks, macs = frequencies[powers.sum(axis=2).argmax(axis=1)], []
    for resonance, reference in zip(RESONANCES, references.T, strict=True):
        analytic = scipy.signal.hilbert(modes[np.abs(peaks - resonance).argmin()], axis=0)
        shape = np.linalg.svd(analytic, full_matrices=False)[2][0]
        overlap = max(abs(shape @ reference), abs(shape.conj() @ reference))
        macs.append(overlap**2 / np.vdot(reference, reference).real)
    return min(macs)


def test_the_tower(report):
    tower = np.load(shared("data") / "rotors/unison_tower.npz")
    x, fs = tower["x"].astype(float), float(tower["fs"])
    frequencies, spectra = fdd.SD_est(x.T, x.T, 1 / fs, nxseg=512, method="per")
    references = fdd.FDD_mpe(*fdd.SD_svalsvec(spectra), frequencies, RESONANCES, DF=0.06)[1]
    result = omd.decompose(x, fs)
    swings = x - result.trend  # Or MVMD would spend a mode on the drift.
    theirs, alpha = max((worst_shape(mvmd(swings, 5, alpha), fs, references), alpha) for alpha in ALPHAS)
    report("tower: MVMD's worst MAC against pyOMA2", theirs)
    report("tower: our worst MAC against pyOMA2", worst_shape(result.matrix, fs, references), least=theirs)
    ours = min(seconds(omd.decompose, x, fs) for _ in range(3))
    report("tower: our time", ours, "s")
    report(
        "tower: speed over modewise's MVMD",
        min(seconds(mvmd, swings, 5, alpha) for _ in range(3)) / ours,
        "x",
    )
