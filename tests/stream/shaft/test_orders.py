import numpy as np
import pytest
from scipy.signal import fftconvolve

import omd_stream as omd
from omd_stream.stream.resolution import resolving_window
from omd_stream.stream.shaft.shaft import ShaftState
from tests.diagnosis.machines import noise, pulses, shaft_turns
from tests.support import decibels, relative_error, tone

FS, ORDERS = 8000, [1, 2.5, 7]
TURNS = shaft_turns(900, 3300, FS, 10)
TIME = np.arange(len(TURNS)) / FS
WAVES = np.stack([(1 + TIME / 10) / np.sqrt(k) * np.cos(2 * np.pi * k * TURNS + k) for k in ORDERS], axis=1)
VIBRATION = WAVES.sum(axis=1) + 0.1 * WAVES.sum(axis=1).std() * noise(len(TURNS))
INNER = slice(FS, -FS // 2)


def follow(x, rpm, pieces=1):
    x = x.reshape(len(x), -1)
    engine = omd.Engine(FS, orders=ORDERS, rpm=rpm, channels=x.shape[1])
    parts = [engine.measure(piece, waves=True) for piece in np.array_split(x, pieces)]
    return omd.Readings.join([*parts, engine.measure_flush(waves=True)])


def assert_follows_the_run_up(readings):
    for place in range(len(ORDERS)):
        assert relative_error(readings.samples[INNER, 0, place], WAVES[INNER, place]) < 0.03
    hops = (readings.start > INNER.start) & ~readings.edge
    rpm = 900 + 240 * (readings.start[hops] + readings.hop / 2) / FS
    np.testing.assert_allclose(readings.rpm[hops, 0], rpm, rtol=0.005)
    np.testing.assert_allclose(readings.frequency[hops, 0], np.outer(rpm / 60, ORDERS), rtol=0.005)
    assert (readings.id == np.arange(len(ORDERS))).all()


def bouncing(clean):
    since = TURNS * 2 % 1
    return np.where((since > 0.02) & (since < 0.035), 0, clean)


TACHOMETERS = {
    "clean": lambda clean: clean,
    "noisy, small and on an offset": lambda clean: -7 + 1e-3 * (clean + 0.06 * noise(len(clean), 1)),
    "upside down": lambda clean: 5 - 5 * clean,
    "a sine": lambda _: np.sin(4 * np.pi * TURNS),
    "bouncing": bouncing,
    "missing one pulse in eleven": lambda clean: clean * (np.floor(2 * TURNS) % 11 != 5),
}


@pytest.mark.parametrize("kind", TACHOMETERS)
def test_a_noisy_run_up_with_a_tachometer(kind):
    x = np.c_[VIBRATION, TACHOMETERS[kind](pulses(TURNS, 2))]
    assert_follows_the_run_up(follow(x, omd.Tachometer(1, pulses=2)))


def test_a_noisy_run_up_with_only_a_range():
    assert_follows_the_run_up(follow(VIBRATION, (800, 3400)))


def test_a_nominal_speed_is_corrected():
    x = sum(tone(order * 1690 / 60, FS, 4 * FS) for order in ORDERS) + 0.1 * noise(4 * FS)
    readings = follow(x, 1750)
    np.testing.assert_allclose(readings.rpm[~readings.edge], 1690, rtol=0.001)
    np.testing.assert_allclose(readings.amplitude[~readings.edge], 1, rtol=0.03)


def test_noise_shows_no_speed():
    assert np.isnan(follow(noise(4 * FS), (900, 1800)).frequency).all()
    nominal = follow(noise(4 * FS), 1800)
    assert np.isnan(nominal.rpm).all()
    np.testing.assert_allclose(nominal.frequency[10, 0], 30 * np.array(ORDERS))


@pytest.mark.parametrize("rpm", [omd.Tachometer(1, pulses=2), (800, 3400)])
def test_orders_and_residual_add_up_however_the_input_is_cut(rpm):
    x = np.c_[VIBRATION, pulses(TURNS, 2)][: 2 * FS]
    whole, cut = follow(x, rpm), follow(x, rpm, pieces=97)
    np.testing.assert_array_equal(whole.samples, cut.samples)
    np.testing.assert_allclose(whole.samples.sum(axis=2) + whole.residual, x, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"orders": [1]}, "give rpm"),
        ({"rpm": 1750}, "give orders"),
        ({"orders": [1, 1], "rpm": 1750}, "each order once"),
        ({"orders": [200], "rpm": 1750}, "half the sample rate"),
        ({"orders": [1], "rpm": omd.Tachometer(1)}, "read its channel"),
        ({"orders": [1], "rpm": omd.SpeedChannel(1)}, "read its channel"),
        ({"orders": [1], "rpm": (100, 3000)}, "narrow it"),
    ],
)
def test_bad_settings_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        omd.Engine(FS, **arguments)


def degrees_between(found, truth):
    return np.degrees(np.abs(np.angle(np.exp(1j * (found - truth)))))


@pytest.mark.parametrize("kind", ["clean", "upside down"])
def test_the_phases_of_a_noisy_run_up(kind):
    readings = follow(np.c_[VIBRATION, TACHOMETERS[kind](pulses(TURNS))], omd.Tachometer(1))
    hops, orders = ~readings.edge, np.array(ORDERS)
    at_first_sample = 2 * np.pi * np.outer(TURNS[readings.start[hops]], orders) + orders
    assert degrees_between(readings.phase[hops, 0], at_first_sample).max() < 3
    # The first leading edge ends turn 1, which shifts the half order by half a cycle.
    assert degrees_between(readings.order_phase[hops, 0], orders + 2 * np.pi * orders).max() < 3


def test_orders_are_one_family_after_the_lone_bands():
    engine = omd.Engine(FS, bands=[(1000, 1100)], orders=ORDERS, rpm=omd.Tachometer(1), channels=2)
    readings = engine.measure(np.c_[VIBRATION, pulses(TURNS)][:FS], quadratures=True)
    assert (readings.family == [-1, 1, 1, 1]).all()
    np.testing.assert_allclose(readings.fundamental[-1, 0, 1:], readings.rpm[-1, 0] / 60)
    np.testing.assert_array_equal(
        readings.table()["order_phase"][-4:], [np.nan, *readings.order_phase[-1, 1]]
    )
    for mode in readings.frames()[-2].modes:
        assert degrees_between(mode.phase, np.angle(mode.analytic[0])) < 0.1


def test_the_balancer_agrees_with_a_direct_dft(data):
    with np.load(data / "rotors/balancer.npz") as runs:
        for name, x in runs.items():
            edges = np.flatnonzero(np.diff(x[:, 1]) < 0) + 0.5  # The mark is dark.
            inside = np.arange(edges[0] + 0.5, edges[-1]).astype(int)
            turns, samples = (
                np.interp(inside, edges, np.arange(len(edges))),
                x[inside, 0] - x[inside, 0].mean(),
            )
            direct = 2 * np.average(samples * np.exp(-2j * np.pi * turns), weights=np.hanning(len(inside)))
            engine = omd.Engine(952, orders=[1], rpm=omd.Tachometer(1), channels=2)
            readings = omd.Readings.join([engine.measure(x), engine.measure_flush()])
            found = readings.amplitude[:, 0, 0] * np.exp(1j * readings.order_phase[:, 0, 0])
            # The unbalanced rotor reads about 180.
            assert np.abs(found - direct).max() < 0.05 * abs(direct) + 3, name


@pytest.fixture
def car(data):
    with np.load(data / "rotors/car_runup.npz") as record:
        return record["x"].astype(float), record["rpm"].astype(float), int(record["fs"])


def test_a_cars_orders_from_its_speed_channel_match_direct_demodulation(car):
    x, rpm, fs = car
    engine = omd.Engine(fs, orders=[2, 4, 6], rpm=omd.SpeedChannel(1, scale=60), channels=2)
    readings, taper = engine.measure(np.c_[x, rpm / 60]), np.hanning(4096)
    for place, order in enumerate([2, 4, 6]):
        mixed = x * np.exp(-2j * np.pi * order * np.cumsum(rpm) / 60 / fs)
        direct = 2 * np.abs(fftconvolve(mixed, taper / taper.sum(), "same"))[readings.start + 128]
        assert abs(decibels(np.median(readings.amplitude[:, 0, place] / direct))) < 0.5
    assert np.isnan(readings.order_phase).all()


@pytest.mark.parametrize("direction", [1, -1])
def test_a_cars_speed_from_a_range_is_right_or_unknown(car, direction):
    x, rpm, fs = car
    readings = omd.Engine(fs, orders=[2, 4, 6], rpm=(900, 5000)).measure(x[::direction])
    ratios = readings.rpm[:, 0] / rpm[::direction][readings.start + 128]
    assert np.isfinite(ratios).mean() > 0.85
    assert np.nanmax(np.abs(ratios - 1)) < 0.05


def slow_shaft(rpm, seconds):
    turns = shaft_turns(rpm, rpm, 48000, seconds)
    return np.c_[
        np.cos(2 * np.pi * turns) + 0.5 * np.cos(4 * np.pi * turns), pulses(turns, 8), 0 * turns + rpm
    ]


@pytest.mark.parametrize("rpm", [150, 600])
@pytest.mark.parametrize("sensor", [None, omd.Tachometer(1, 8), omd.SpeedChannel(2)])
def test_a_slow_shaft_is_read_only_from_enough_turns(rpm, sensor):
    with pytest.warns(UserWarning, match="too few to read order 1: use a window of"):
        readings = omd.Engine(48000, channels=3, orders=[1], rpm=sensor or rpm).measure(slow_shaft(rpm, 0.5))
    assert np.isnan(readings.amplitude).all() and readings.shaft_state[-1] == ShaftState.TOO_SLOW

    window = resolving_window(48000, [], [1], sensor or rpm)
    engine = omd.Engine(48000, window, channels=3, orders=[1], rpm=sensor or rpm)
    readings = engine.measure(slow_shaft(rpm, 1.3 * window / 48000))
    np.testing.assert_allclose(readings.amplitude[~readings.edge, 0], 1, rtol=0.02)


def ending(how):
    """Two seconds at 1500 rpm, and three in which the pulses cease."""
    time = np.arange(5 * FS) / FS
    speed = 25 * np.interp(time, [2, 4], [1, 0]) if how == "coasts" else np.full(len(time), 25.0)
    turns, running = np.cumsum(speed) / FS, time < 2
    shaking = {"coasts": speed / 25, "halts": running, "dies": 1}[how] * np.cos(2 * np.pi * turns)
    hum = 0.01 * np.sin(2 * np.pi * 50 * time)
    return np.c_[shaking + 0.1 * noise(len(time)), pulses(turns) * (running | (how == "coasts")) + hum]


@pytest.mark.filterwarnings("ignore:a window", "ignore:no regular pulses")
@pytest.mark.parametrize(("how", "state"), [("coasts", "STOPPED"), ("halts", "STOPPED"), ("dies", "LOST")])
def test_when_the_pulses_cease_only_the_orders_go_unread(how, state):
    x = ending(how)
    x = np.vstack([x, *[x[-FS:]] * 4])  # Long enough for the trigger to settle on the hum.
    engine = omd.Engine(FS, 2048, 512, [(1000, 1100)], 2, orders=[1], rpm=omd.Tachometer(1))
    readings = engine.measure(x, waves=True)
    late = readings.start > 4.6 * FS
    assert (readings.shaft_state[late] == ShaftState[state]).all()
    assert np.isnan(readings.amplitude[late, :, 1]).all() and np.isnan(readings.rpm[late]).all()
    assert np.isfinite(readings.amplitude[:, :, 0]).all() and (readings.id == [0, 1]).all()
    np.testing.assert_allclose(
        readings.samples.sum(axis=2) + readings.residual, x[: readings.count], atol=1e-12
    )


@pytest.mark.parametrize(("value", "state"), [(0, "STOPPED"), (np.nan, "LOST")])
def test_a_speed_channel_that_reads_zero_or_nothing(value, state):
    x = np.c_[tone(25, FS, 2 * FS), np.where(np.arange(2 * FS) < FS, -1500, value)]
    readings = omd.Engine(FS, channels=2, orders=[1], rpm=omd.SpeedChannel(1)).measure(x)
    assert readings.amplitude[10, 0, 0] == pytest.approx(1, rel=1e-3)
    assert np.isnan(readings.amplitude[-1]).all() and readings.shaft_state[-1] == ShaftState[state]
    np.testing.assert_allclose(readings.rpm[-1], value, atol=1e-6)
