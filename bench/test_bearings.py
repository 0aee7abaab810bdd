"""The bearing rule on 168 real records, beside the first release and a whole-record method."""

import numpy as np
import pytest
import soundfile

import omd_stream as omd
from bench.machines import raised, records, reference
from bench.released import seconds_in_both
from tests.support import shared

METHODS = {"Bearing": raised, "reference": reference}


@pytest.fixture(scope="module")
def corpus():
    return list(records())


def steady(corpus):
    return [record for record in corpus if not record.set.startswith("ramp")]


def tally(records, verdicts):
    """How many records got only the right alarm, and how many a wrong or an extra one."""
    pairs = list(zip(records, verdicts, strict=True))
    return sum(names == {r.fault} for r, names in pairs), sum(bool(names - {r.fault}) for r, names in pairs)


def test_steady_faults(corpus, report):
    faulty = [record for record in steady(corpus) if record.fault]
    methods = METHODS | {"first release": lambda record: record.released}
    for name, method in methods.items():
        verdicts, ours = [method(record) for record in faulty], method is raised
        right, wrong = tally(faulty, verdicts)
        report(
            f"{len(faulty)} steady faults, {name}: only the right alarm", right, least=80 if ours else None
        )
        report(f"{len(faulty)} steady faults, {name}: a wrong alarm", wrong, most=3 if ours else None)
        balls = [names == {"ball"} for r, names in zip(faulty, verdicts, strict=True) if r.fault == "ball"]
        report(f"{len(balls)} of them in a ball, {name}: only the right alarm", sum(balls))


def test_faults_on_ramps(corpus, report):
    """With these, the steady faults and the sound bearings, every record has been counted once."""
    faulty = [record for record in corpus if record.fault and record.set.startswith("ramp")]
    for name, method in METHODS.items():
        right, wrong = tally(faulty, [method(record, omd.Tachometer(1)) for record in faulty])
        report(f"{len(faulty)} faults on ramps, tachometer, {name}: only the right alarm", right)
        report(f"{len(faulty)} faults on ramps, tachometer, {name}: a wrong alarm", wrong)


def test_sound_bearings(corpus, report):
    sound = [record for record in corpus if not record.fault]
    for name, method in (METHODS | {"first release": lambda record: record.released}).items():
        alarmed = sum(bool(method(record)) for record in sound)
        report(
            f"{len(sound)} sound bearings, {name}: any alarm", alarmed, most=0 if method is raised else None
        )


def test_uncertain_speeds(corpus, report):
    """A race fault is clear if the reference names it at the stated speed."""
    clear = [r for r in corpus if r.fault and r.fault.endswith("race") and r.whole == {r.fault}]
    ramps = [record for record in clear if record.set == "ramp2to1"]
    cases = {
        "5 % off": ([(r, r.rpm * off) for r in steady(clear) for off in (0.95, 1.05)], 90),
        "ramps, tachometer": ([(r, omd.Tachometer(1)) for r in ramps], 90),
        "ramps, range": ([(r, (r.rpm / 1.6, r.rpm * 1.45)) for r in ramps], 60),
        "steady, range": ([(r, (r.rpm / 1.6, r.rpm * 1.45)) for r in steady(clear)], 60),
    }
    for case, (trials, least) in cases.items():
        for name, method in METHODS.items():
            right, wrong = tally([trial[0] for trial in trials], [method(*trial) for trial in trials])
            label, ours = f"{len(trials)} clear race faults, {case}, {name}", method is raised
            report(f"{label}: right", 100 * right / len(trials), "%", least=least if ours else None)
            report(f"{label}: misnamed", wrong, most=0 if ours else None)


@pytest.mark.parametrize("seconds", [1, 2])
def test_short_records(corpus, report, seconds):
    cut = [r._replace(samples=r.samples[: seconds * r.fs]) for r in steady(corpus)]
    right, wrong = tally(cut, [raised(record) for record in cut])
    report(f"the first {seconds} s of each steady record: only the right alarm", right)
    report(f"the first {seconds} s of each steady record: a wrong alarm", wrong)


def test_leaving_one_set_out(corpus, report):
    """Each laboratory's records are judged at the limit that suits all the others' best."""
    chosen, limits = steady(corpus), (13, 14.5, 16, 17.5, 19)
    scores = np.array([[tally([r], [raised(r, prominence=limit)]) for r in chosen] for limit in limits])
    laboratories, total = np.array([record.set.split("_")[0] for record in chosen]), 0
    for laboratory in set(laboratories):
        best = (scores[:, laboratories != laboratory].sum(axis=1) @ (1, -3)).argmax()
        total += scores[best, laboratories == laboratory].sum(axis=0)
    report("one laboratory left out at a time: only the right alarm", total[0])
    report("one laboratory left out at a time: a wrong alarm", total[1])


HOUR = """
import sys, time, numpy as np, omd_stream as omd
x, fs = np.load(sys.argv[1]), int(sys.argv[2])
monitor = omd.Monitor(fs, [omd.Bearing(rpm=1797, inner=5.4152, outer=3.5848, ball=4.7135, cage=0.3983)])
monitor.push(x)
began = time.process_time()
for block in np.split(x, 600) * 4:
    monitor.push(block)
print(15 * (time.process_time() - began))
"""


@pytest.mark.parametrize("name", ["cwru_12k_de_130", "cwru_48k_de_201"])
def test_the_cost_of_an_hour(report, tmp_path, name):
    x, fs = soundfile.read(shared("data") / "machines" / f"{name}.flac")
    np.save(tmp_path / "minute.npy", np.resize(x, 60 * fs))
    now, then = seconds_in_both(HOUR, tmp_path / "minute.npy", fs)
    report(f"an hour of the bearing rule at {fs} Hz", now, "s")
    report(f"an hour of the bearing rule at {fs} Hz, over the first release's", now / then, "x", most=1)


def test_an_hour_of_noise(report):
    monitor = omd.Monitor(6000, [omd.Bearing(rpm=1797, inner=5.4152, outer=3.5848)])
    minutes = (np.random.default_rng(minute).standard_normal(360_000) for minute in range(60))
    report("alarms in an hour of noise", sum(len(monitor.push(x)) for x in minutes), most=0)
