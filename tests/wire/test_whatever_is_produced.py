"""Whatever an engine or a monitor gives must reach a subscriber as it was, however the signal failed."""

import json

import numpy as np
import pytest

import omd_stream as omd
from omd_stream.wire import messages
from tests.support import plain_subscriber, tone
from tests.wire.peers import arrays_in, connected, until

pytestmark = pytest.mark.filterwarnings("ignore:.*tachometer")

FS, COUNT, TACHOMETER = 4000, 6 * 4000, omd.Tachometer(2)
ENGINES = [
    {"bands": [(280, 320)], "orders": [1, 2.5, 90], "rpm": TACHOMETER},
    {"bands": [(280, 320), (1900, 2000)], "latency": 128},
    {"orders": [1, 2], "rpm": (900, 2400)},
    {"max_modes": 6},
]
FIGURES = "id", "band", "frequency", "amplitude", "phase", "family", "fundamental"


def troubled(seed):
    """Two sensors and a tachometer on a shaft that speeds up. Each channel fails twice, in some way."""
    random = np.random.default_rng(seed)
    turns = np.cumsum(np.linspace(20, 30, COUNT)) / FS
    machine = sum(np.cos(2 * np.pi * k * turns) / k for k in (1, 2, 3)) + tone(300, FS, COUNT)
    x = np.c_[machine, -2 * machine, turns % 1 < 0.3] + 0.01 * random.standard_normal((COUNT, 3))
    for channel in [0, 1, 2] * 2:
        start, length = random.integers(COUNT), random.choice([1, 300, 8000])
        x[start : start + length, channel] *= random.choice([0, np.nan, np.inf, 1e300, 1e-300])
    x[-COUNT // 3 :, 2] = 0
    return np.split(x, np.sort(random.integers(COUNT, size=8)))


def measured(seed, waves=False):
    engine = omd.Engine(FS, 1024, 128, channels=3, **ENGINES[seed % len(ENGINES)])
    parts = [engine.measure(block, waves) for block in troubled(seed)]
    return [*parts, engine.measure_skip(5000, waves), engine.measure_flush(waves)]


def received(items, **options):
    with connected(lossless=True, until_end=True, **options) as (publisher, subscriber):
        got = []
        for item in items:
            publisher.publish(item)
            got += iter(lambda: subscriber.receive(0), None)
        publisher.close()
        got += subscriber
        assert subscriber.malformed == subscriber.missed == 0
    return got


@pytest.mark.parametrize("seed", range(8))
def test_readings_arrive_whole(seed):
    parts = measured(seed)
    sent, got = omd.Readings.join(parts), omd.Readings.join(received(parts, yields="readings"))
    for name in (*FIGURES, "start", "gap", "edge", "rpm", "order_phase"):
        np.testing.assert_array_equal(getattr(got, name), getattr(sent, name), name)


@pytest.mark.parametrize("seed", range(8, 12))
def test_frames_arrive_whole(seed):
    sent = [frame for part in measured(seed, waves=True) for frame in part.frames()]
    got = received(sent)
    for name in FIGURES:
        figures = [np.array([getattr(m, name) for f in frames for m in f.modes]) for frames in (got, sent)]
        np.testing.assert_array_equal(*(np.where(np.isfinite(each), each, np.nan) for each in figures), name)


def test_earlier_subscribers_get_the_bands_while_an_order_has_no_reading():
    """They reject a message in which any listed mode lacks its frequency, amplitude or band."""
    last = omd.Readings.join(measured(0, waves=True)[:-2])
    assert np.isnan(last.amplitude[-1, 0, 1:]).all()
    with (
        connected(yields="alarms") as (publisher, _),
        plain_subscriber(publisher.endpoint, "readings/", "wave/0/") as heard,
    ):
        until(lambda: publisher.wait_for_subscriber() and publisher._socket.wants(b"wave/0/"))
        publisher.publish(last)
        kinds = set()
        for topic, header, (data,) in heard:
            kinds.add(topic)
            if topic == "wave/0/":
                assert header["shape"][0] == len(header["modes"]) + 2
                assert "null" not in json.dumps([[m[name] for name in FIGURES[:4]] for m in header["modes"]])
                continue
            arrays = arrays_in(header, data)
            assert all(np.isfinite(arrays[name][arrays["id"] >= 0]).all() for name in FIGURES[:4])
            if arrays["start"][-1] == last.start[-1]:
                break
    assert len(kinds) == 2
    assert (arrays["id"][-1, 0].tolist(), arrays["unmeasured"][-1, 0].tolist()) == (
        [0, -1, -1, -1],
        [-1, 1, 2, 3],
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_monitor_s_values_alarms_and_reasons_arrive(monkeypatch, seed):
    monkeypatch.setattr(messages, "HEARTBEAT_SECONDS", 0)
    rules = [
        omd.Limit(order=1, max_amplitude=0.5, name="unbalance"),
        omd.Limit((280, 320), max_amplitude=1.5),
        omd.Bearing(rpm=TACHOMETER, outer=3.58),
        omd.Severity("g"),
        omd.Sensor(),
    ]
    monitor = omd.Monitor(FS, rules, channels=3, window=1024, hop=128, rpm=TACHOMETER)
    with (
        omd.Publisher("tcp://127.0.0.1:*", monitor=monitor, lossless=True) as publisher,
        omd.Subscriber(publisher.endpoint, yields="spectra", until_end=True, timeout=60) as spectra,
        omd.Subscriber(publisher.endpoint, yields="values", until_end=True, timeout=60) as values,
    ):
        until(
            lambda: (
                publisher.wait_for_subscriber()
                and all(map(publisher._socket.wants, (b"values/", b"spectrum/")))
            )
        )
        sent = []
        for block in troubled(seed):
            publisher.publish(monitor.push(block))
            sent.append([value.name for value in monitor.values])
        publisher.close()
        assert list(filter(None, ([value.name for value in each] for each in values))) == list(
            filter(None, sent)
        )
        list(spectra)
        assert values.malformed == spectra.malformed == 0
        assert {str(alarm) for alarm in values.alarms} == {str(alarm) for alarm in monitor.active}
