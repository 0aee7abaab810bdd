"""`Wear` beside a plain limit on the RMS: on six bearings run to failure, and on the rigs' steady records."""

import csv

import numpy as np
import pytest
import soundfile

import omd_stream as omd
from tests.support import shared

FS, LENGTH, MINUTES_APART = 25600, 2560, 1 / 6
# Of a steady record, this many seconds are learned.
LEARN = 2


def wear(life, learned):
    monitor, states = omd.Monitor(FS, [omd.Wear(learn=learned * LENGTH / FS)]), []
    for index, snapshot in enumerate(life):
        monitor.snapshot(snapshot, 60 * MINUTES_APART * index)
        states.append(bool(monitor.active))
    return np.array(states)


def plain_rms(life, learned):
    """Raised by three snapshots in a row over three sigma, and cleared by thirty under it."""
    rms = life.std(axis=1)
    over, states = rms > rms[:learned].mean() + 3 * rms[:learned].std(), np.zeros(len(life), bool)
    for index in range(learned, len(life)):
        states[index] = (
            over[index - 29 : index + 1].any() if states[index - 1] else over[index - 2 : index + 1].all()
        )
    return states


@pytest.mark.parametrize("learned", [60, 120, 180])
@pytest.mark.parametrize("method", [wear, plain_rms])
def test_lives(report, method, learned):
    leads, cleared, early = [], 0, 0
    for path in sorted((shared("data") / "wear").glob("*.flac")):
        states = method(soundfile.read(path)[0].reshape(-1, LENGTH), learned)
        rises = np.flatnonzero(states[1:] & ~states[:-1]) + 1
        leads.append((len(states) - rises[-1]) * MINUTES_APART if states[-1] else 0)
        cleared += len(rises) - states[-1]
        early += states[: len(states) // 4].any()
    label, held = f"6 lives, {learned} learned, {method.__name__}", method is wear and learned == 120
    report(f"{label}: in alarm at failure", np.count_nonzero(leads), least=6 if held else None)
    report(f"{label}: median lead", np.median(leads), "min", least=60 if held else None)
    report(f"{label}: alarms that cleared", cleared, most=1 if held else None)
    report(f"{label}: alarmed in the first quarter", early, most=2 if held else None)


def alarms_in_stream(x, fs):
    return bool(omd.Monitor(fs, [omd.Wear(learn=LEARN)]).push(x))


def rms_alarms_in_stream(x, fs):
    return plain_rms(x[: len(x) // (fs // 20) * (fs // 20)].reshape(-1, fs // 20), 20 * LEARN).any()


@pytest.mark.parametrize("method", [alarms_in_stream, rms_alarms_in_stream])
def test_rigs(report, method):
    """Each faulty bearing follows a healthy one of its rig, at the same rate and nearly the same speed."""
    folder = shared("data") / "machines"
    with open(folder / "truth.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if not row["set"].startswith("ramp")]
    for row in rows:
        row["x"] = soundfile.read(folder / row["file"])[0] * float(row["full_scale"])
        row["rig"] = row["set"].split("_")[0], int(row["sample_rate"]), round(float(row["rpm"]) / 200)
    healthy = [row for row in rows if row["label"] == "healthy"]
    first = {row["rig"]: row["x"] for row in reversed(healthy)}
    faulty = [row for row in rows if row["label"] not in ("healthy", "gear_tooth") and row["rig"] in first]
    ours, name = method is alarms_in_stream, "Wear" if method is alarms_in_stream else "plain RMS"
    false = sum(method(row["x"], row["rig"][1]) for row in healthy)
    report(f"{len(healthy)} healthy records, {name}: any alarm", false, most=0 if ours else None)
    found = [method(np.r_[first[row["rig"]], row["x"]], row["rig"][1]) for row in faulty]
    report(f"{len(faulty)} faulty records after a healthy one, {name}: an alarm", sum(found))
