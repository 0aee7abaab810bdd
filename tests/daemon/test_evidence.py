"""The rules' values, the shaft's speed and the envelope spectrum, on the wire and in the metrics."""

import threading

import numpy as np
import pytest

import omd_stream as omd
from tests.daemon.rigs import FS, Device, config, plug_in, running, scrape
from tests.diagnosis.machines import MULTIPLES, impacts, noise, rate
from tests.support import tone
from tests.wire.peers import until

RPM, SECONDS = 1500, 6
# 0.1 g at the shaft's rate, as a velocity in mm/s RMS.
VELOCITY = 0.1 * 9806.65 / (2 * np.pi * RPM / 60) / np.sqrt(2)


@pytest.fixture(scope="module")
def heard():
    """The last item of each kind, and the metrics, from a machine with a cracked outer race."""
    count, done = SECONDS * FS, threading.Event()
    shaft = tone(RPM / 60, FS, count)
    vibration = 0.1 * shaft + 0.02 * impacts(rate("outer", RPM), FS, SECONDS) + 0.005 * noise(count)
    tachometer = {"channel": 1, "pulses": 1}
    settings = config(
        source={"timeout": 60, "backlog": 60},
        engine={"window": 4096, "hop": 256, "orders": [1], "rpm": tachometer},
        rules={"bearing": [{"rpm": tachometer, **MULTIPLES}], "severity": [{"unit": "g", "channel": 0}]},
        metrics={"port": 0},
    )
    listening = threading.Event()

    def life():
        listening.wait(60)
        yield from np.split(np.c_[vibration, shaft > 0.5], 4 * SECONDS)
        done.wait(60)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Device, "names", ("housing", "tachometer"))
        plug_in(patch, life())
        with running(settings) as service:
            kinds = ("readings", "values", "spectra")
            subscribers = [omd.Subscriber(service.endpoint, yields=kind, until_end=True) for kind in kinds]
            until(
                lambda: all(
                    map(service._outputs.wire.socket.wants, (b"readings/", b"values/", b"spectrum/0/"))
                )
            )
            listening.set()
            until(lambda: scrape(service.metrics.url).get(("omd_samples_total",)) == count)
            page = scrape(service.metrics.url)
            done.set()
            items = {kind: list(each) for kind, each in zip(kinds, subscribers, strict=True)}
    for subscriber in subscribers:
        subscriber.close()
        assert subscriber.malformed == 0
    return items | {"metrics": page}


def test_values_are_on_the_wire_every_second_and_in_the_metrics(heard):
    assert len(heard["values"]) >= SECONDS - 1
    values, page = {value.name: value for value in heard["values"][-2]}, heard["metrics"]
    assert (values["speed"].value, values["speed"].unit) == (pytest.approx(RPM, rel=2e-3), "rpm")
    assert values["velocity"].value == pytest.approx(VELOCITY, rel=0.02)
    assert values["outer_race"].value > values["outer_race"].limit > values["inner_race"].value
    assert {"crest_factor", "kurtosis"} <= values.keys()
    assert page["omd_rule_value", "0", "rpm", "speed"] == pytest.approx(RPM, rel=2e-3)
    assert page["omd_rule_value", "0", "mm/s", "velocity"] == pytest.approx(VELOCITY, rel=0.02)
    assert page["omd_rule_limit", "0", "dB", "outer_race"] == values["outer_race"].limit


def test_the_speed_that_orders_follow_is_in_the_readings_and_the_metrics(heard):
    readings = omd.Readings.join(heard["readings"])
    assert readings.rpm[len(readings) // 2, 0] == pytest.approx(RPM, rel=2e-3)
    assert heard["metrics"]["omd_shaft_rpm", "0", "housing"] == pytest.approx(RPM, rel=2e-3)


def test_the_envelope_spectrum_peaks_at_the_faults_order(heard):
    spectrum = heard["spectra"][-1]
    orders = spectrum.step * np.arange(len(spectrum.levels))
    assert orders[np.nanargmax(spectrum.levels[orders < 6])] == pytest.approx(MULTIPLES["outer"], rel=0.01)
    assert spectrum.faults["outer_race"] == MULTIPLES["outer"]
