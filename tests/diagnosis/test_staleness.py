"""Nothing looks well without a recent verdict, and lasting blindness is an alarm."""

import numpy as np
import pytest

import omd_stream as omd
from tests.diagnosis.machines import MULTIPLES, RPM, impacts, machine, noise, pulses, rate, shaft_turns
from tests.support import tone

FS = 4000
TACHOMETER = omd.Tachometer(1)


def changes(alarms):
    return [(alarm.name, alarm.active) for alarm in alarms]


def running(seconds, rpm=1500):
    turns = shaft_turns(rpm, rpm, FS, seconds)
    return np.c_[machine(turns, FS, shaft=3), pulses(turns)]


@pytest.mark.parametrize(
    ("period", "length", "filler"), [(FS, FS // 5, 0.0), (FS // 2, 3, np.nan), (FS, 9, None)]
)
def test_dropouts_that_hide_a_fault_are_told_of(period, length, filler):
    monitor = omd.Monitor(FS, [omd.Bearing(rpm=RPM, inner=5.4152, outer=3.5848), omd.Sensor()])
    assert monitor.push(noise(4 * FS)) == monitor.unjudged == []
    faulty, alarms = noise(20 * FS) + impacts(rate("outer"), FS, 20, 1400), []
    for block in faulty.reshape(-1, period):
        alarms += monitor.skip(length) if filler is None else monitor.push(np.full(length, filler))
        alarms += monitor.push(block[length:])
    assert changes(alarms) == [("sensor_blind", True)]
    assert "dropouts" in alarms[0].detail and "dropouts" in monitor.reasons["outer_race", 0]
    assert monitor.unjudged == [("inner_race", 0), ("outer_race", 0)]
    assert monitor.values == monitor.spectra == monitor.idle == []
    assert set(changes(monitor.push(faulty[: 5 * FS]))) == {("sensor_blind", False), ("outer_race", True)}


@pytest.mark.parametrize("rule", [omd.NewMode(learn=2), omd.Wear(learn=2)])
def test_learning_that_cannot_end_says_so(rule):
    x = noise(12 * FS)
    x[::500] = np.nan
    monitor = omd.Monitor(FS, [rule, omd.Sensor()], window=1024)
    assert changes(monitor.push(x)) == [("sensor_blind", True)]
    assert ["to learn from" in words for words in monitor.reasons.values()] == [True]


def test_long_learning_and_long_holds_are_no_blindness():
    rules = [omd.Wear(learn=100), omd.Limit((180, 220), max_amplitude=0.5, hold=100), omd.Sensor()]
    rules.append(omd.Threshold("wear_overall", high=1))
    monitor = omd.Monitor(FS, rules, window=512)
    assert monitor.push(tone(200, FS, 15 * FS) + noise(15 * FS)) == []
    assert "learning" in monitor.reasons["wear", 0] and "hold" in monitor.reasons["amplitude", 0]


def test_a_condition_that_dropouts_keep_breaking_is_blindness():
    x = noise(15 * FS)
    x.reshape(-1, 3 * FS)[:, : 2 * FS : 1000] = np.nan
    rule = omd.Severity("g", max_velocity=1, when=omd.Threshold("rms", low=0.1))
    assert changes(omd.Monitor(FS, [rule, omd.Sensor()]).push(x)) == [("sensor_blind", True)]


def test_rare_faulty_verdicts_do_not_keep_an_all_clear_alive():
    monitor = omd.Monitor(FS, [omd.Limit((180, 220), max_amplitude=2)], window=512, hop=64)
    monitor.push(tone(200, FS, 2 * FS))
    x = tone(200, FS, 5 * FS, 3)
    x[(np.arange(len(x)) % FS >= 600) & (np.arange(len(x)) % 100 == 0)] = np.nan
    assert monitor.push(x) == []
    assert monitor.unjudged == [("amplitude", 0)]


SHAFT_RULES = {
    "order": (omd.Limit(order=1, max_amplitude=5), {"rpm": TACHOMETER}),
    "bearing": (omd.Bearing(rpm=TACHOMETER, outer=MULTIPLES["outer"]), {}),
    "order in a range": (omd.Limit(order=1, max_amplitude=5, channel=0), {"rpm": (1000, 2000)}),
    "bearing in a range": (omd.Bearing(rpm=(1000, 2000), outer=MULTIPLES["outer"], channel=0), {}),
}


@pytest.mark.parametrize("case", SHAFT_RULES)
@pytest.mark.parametrize("stopped", [False, True])
def test_a_lost_speed_is_a_sensor_fault_and_a_stopped_machine_is_not(case, stopped):
    rule, options = SHAFT_RULES[case]
    monitor = omd.Monitor(FS, [rule, omd.Sensor(channel=0)], 2, window=2048, **options)
    assert monitor.push(running(5)) == monitor.unjudged == []
    assert "speed" in [value.name for value in monitor.values]
    x = (0.02 if stopped else 3) * noise((15 if "bearing" in case else 10) * FS)
    alarms = monitor.push(np.c_[x, x * ("range" in case)])
    assert changes(alarms) == ([] if stopped else [("sensor_blind", True)])
    (key,) = monitor.unjudged
    assert monitor.idle == [key] * stopped
    assert ("stopped" if stopped else "check the tachometer") in monitor.reasons[key]
    assert not {"speed", key[0]} & {value.name for value in monitor.values}


def test_a_slow_shaft_raises_no_false_alarm():
    turns = shaft_turns(150, 150, 48000, 4)
    rules = [omd.Limit(order=1, max_amplitude=2), omd.Sensor()]
    monitor = omd.Monitor(48000, rules, 2, rpm=TACHOMETER)
    with pytest.warns(UserWarning, match="window"):
        assert monitor.push(np.c_[np.cos(2 * np.pi * turns) + 0.01 * noise(len(turns)), pulses(turns)]) == []
    assert "too few turns" in monitor.reasons["amplitude", 0]


def test_a_silent_source_expires_all_but_the_active_alarms():
    monitor = omd.Monitor(FS, [omd.Severity("g", max_velocity=1, danger_velocity=1e6)])
    monitor.push(noise(3 * FS))
    monitor.expire("the cable is out")
    assert (monitor.values, monitor.unjudged) == ([], [("velocity_danger", 0)])
    assert set(monitor.reasons.values()) == {"the cable is out"} and len(monitor.active) == 1
    assert monitor.push(noise(FS)) == [] and monitor.reasons == {}


SPELL = 12  # Seconds, in which each of the rules below settles.
BLIND, RESTING, SEEING = {"NaN", "dropouts", "losses"}, {"stopped"}, {"sound", "faulty"}


def spell(kind, rng):
    """Yields blocks of any length, and counts of lost samples."""
    x = tone(200, FS, SPELL * FS, 3 if kind != "sound" else 1) + 0.1 * rng.standard_normal(SPELL * FS)
    if kind == "stopped":
        x = 0.01 * rng.standard_normal(len(x))
    x[:: 400 if kind == "NaN" else len(x)] = np.nan
    x[(np.arange(len(x)) % 800 < 500) & (kind == "dropouts")] = 0
    cuts = np.arange(400, len(x), 400) if kind == "losses" else np.sort(rng.integers(0, len(x), 6))
    for block in np.split(x, cuts):
        yield block
        if kind == "losses":
            yield int(rng.integers(0, 50))


@pytest.mark.parametrize("seed", range(3))
def test_random_faults_against_a_model(seed):
    """The model: an alarm follows the last spell in which the machine could be seen, and only such a spell
    has values or an all-clear. Blindness lasts from a blind spell to the next one that is not.
    """
    rng, runs = np.random.default_rng(seed), omd.Threshold("rms", low=0.1)
    rules = [
        omd.Limit((180, 220), max_amplitude=2, when=runs),
        omd.Severity("m/s2", max_velocity=1, when=runs),
        omd.Threshold("rms", high=1.5, name="loud", when=runs),
    ]
    watched = {(name, 0) for name in ("amplitude", "velocity", "loud")}

    def start():
        return omd.Monitor(FS, [*rules, omd.Sensor(hold=2)], window=512, hop=128)

    monitor, told, faulty, blind = start(), set(), False, False
    for kind in rng.choice(sorted(BLIND | RESTING | SEEING), 9):
        if (upset := rng.choice(["restart", "reload", "none"])) == "restart":
            before, monitor = monitor, start()
            assert monitor.restore(before.state(), before.active) == []
        elif upset == "reload":
            assert monitor.set_rules([*rules[::-1], omd.Sensor(hold=2)]) == []
        for item in spell(kind, rng):
            for alarm in monitor.skip(item) if isinstance(item, int) else monitor.push(item):
                assert ((alarm.name, 0) in told) != alarm.active
                told ^= {(alarm.name, 0)}
        faulty = kind == "faulty" if kind in SEEING else faulty
        blind = None if kind in RESTING and blind is not False else kind in BLIND
        assert told == {(alarm.name, alarm.channel) for alarm in monitor.active}
        assert told & watched == (watched if faulty else set()), kind
        assert blind is None or (("sensor_blind", 0) in told) == blind, kind
        assert set(monitor.reasons) & watched == (set() if kind in SEEING else watched), kind
        assert set(monitor.unjudged) == set(monitor.reasons) - told
        assert set(monitor.idle) == (watched if kind in RESTING else set()), kind
        assert ("velocity" in {value.name for value in monitor.values}) == (kind in SEEING)
