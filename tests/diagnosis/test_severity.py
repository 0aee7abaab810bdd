import numpy as np
import pytest

import omd_stream as omd
from tests.diagnosis.machines import noise
from tests.support import tone

G = 9.80665


def measured(x, fs, unit="m/s2"):
    monitor = omd.Monitor(fs, [omd.Severity(unit)])
    assert monitor.push(x) == []
    return {value.name: value.value for value in monitor.values}


def velocity(frequency):
    """In mm/s RMS, of an acceleration with an amplitude of 1 m/s²."""
    return 1000 / (2 * np.pi * frequency) / np.sqrt(2)


@pytest.mark.parametrize("fs", [2560, 48828.125])
@pytest.mark.parametrize("frequency", [10, 10.4, 29.95, 159.2, 999.6, 1000])
def test_tones_are_measured_within_one_per_cent_on_any_offset(fs, frequency):
    x = tone(frequency, fs, int(1.5 * fs)) + G
    assert measured(x, fs)["velocity"] == pytest.approx(velocity(frequency), rel=0.01)
    assert measured(x, fs, "g")["velocity"] == pytest.approx(G * velocity(frequency), rel=0.01)


def test_only_the_band_counts():
    x = sum(
        tone(frequency, 8000, 8000, size) for frequency, size in [(2.5, 1), (50, 1), (120, 2), (3000, 99)]
    )
    assert measured(x, 8000)["velocity"] == pytest.approx(np.hypot(velocity(50), 2 * velocity(120)), rel=0.01)


def test_crest_factor_and_kurtosis():
    of_tone = measured(tone(51, 8000, 8000), 8000)
    assert (of_tone["crest_factor"], of_tone["kurtosis"]) == pytest.approx((np.sqrt(2), 1.5), rel=1e-3)
    assert measured(noise(48000), 48000)["kurtosis"] == pytest.approx(3, abs=0.1)


def test_each_limit_has_its_alarm_and_clears_with_a_margin():
    x = np.repeat([1, 5, 8, 4.3, 3], 4 * 4000) * tone(50, 4000, 20 * 4000) / velocity(50)
    alarms = omd.Monitor(4000, [omd.Severity("m/s²", max_velocity=4.5, danger_velocity=7.1)]).push(x)
    assert [(alarm.name, alarm.active, alarm.start // 16000) for alarm in alarms] == [
        ("velocity", True, 1),
        ("velocity_danger", True, 2),
        ("velocity_danger", False, 3),
        ("velocity", False, 4),
    ]


def test_mistakes_are_refused():
    with pytest.raises(ValueError, match="unit must be 'g' or 'm/s2', not 'V'"):
        omd.Severity("V")
    with pytest.raises(ValueError, match="below danger_velocity"):
        omd.Severity("g", 7, 4)
    with pytest.warns(UserWarning, match="only up to 800 Hz"):
        omd.Monitor(1600, [omd.Severity("g")])


@pytest.mark.parametrize(("unit", "size"), [("mm/s", 1), ("m/s", 1000), ("in/s", 25.4)])
def test_a_velocity_sensor_needs_no_integration(unit, size):
    assert measured(tone(50, 4000, 8000, 2**0.5), 4000, unit)["velocity"] == pytest.approx(size, rel=0.01)


@pytest.mark.parametrize("rpm", [360, omd.SpeedChannel(1)])
def test_a_slow_shaft_is_warned_of_and_a_lower_band_takes_it_in(rpm):
    x = np.c_[tone(6, 2000, 12000, 10 / velocity(6)), np.full(12000, 360)]
    with pytest.warns(UserWarning, match=r"360 rpm.*band = \[2, 1000\]"):
        omd.Monitor(2000, [omd.Severity("m/s2")], 2, rpm=rpm).push(x)
    monitor = omd.Monitor(2000, [omd.Severity("m/s2", band=(2, 1000))])
    monitor.push(x[:, 0])
    assert monitor.values[0].value == pytest.approx(10, rel=0.01)
