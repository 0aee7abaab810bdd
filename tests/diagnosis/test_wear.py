import numpy as np
import pytest
import soundfile

import omd_stream as omd
from tests.diagnosis.machines import noise
from tests.support import shared, tone

FS = 8000


def hum(seconds, whine=0.0, seed=0):
    """White noise puts 1/16 of its power in each band, and the whine adds its own to the fifth."""
    return noise(seconds * FS, seed) + tone(100, FS, seconds * FS, 10) + tone(1100, FS, seconds * FS, whine)


@pytest.fixture(scope="module")
def baseline():
    learner = omd.Monitor(FS, [omd.Wear(learn=5)])
    assert learner.push(hum(4)) == [] and learner.baseline is None
    assert learner.push(hum(20, seed=1)) == learner.unjudged == []
    return learner.baseline


def test_the_alarm_names_the_band_and_its_rise_and_the_values_show_the_approach(baseline, tmp_path):
    baseline.save(tmp_path / "b.json")
    monitor = omd.Monitor(FS, [omd.Wear(omd.Baseline.load(tmp_path / "b.json"))])
    assert monitor.push(hum(4, whine=(2 / 16) ** 0.5, seed=2)) == []
    values = {value.name: value for value in monitor.values}
    assert values["wear_band_05"].value == values["wear"].value == pytest.approx(3, abs=0.7)
    assert (values["wear"].band, values["wear"].limit) == ((1000, 1250), 6)
    (alarm,) = monitor.push(hum(4, whine=(18 / 16) ** 0.5, seed=3))
    assert (alarm.name, alarm.band, alarm.value) == ("wear", (1000, 1250), pytest.approx(10, abs=0.7))
    assert "1000:1250 Hz" in alarm.detail
    assert [alarm.active for alarm in monitor.push(hum(8, seed=4))] == [False]


def test_a_knock_or_a_quieter_machine_is_no_wear(baseline):
    x = np.r_[hum(5), 0.3 * hum(4)]
    x[2 * FS : 2 * FS + FS // 2] *= 30
    assert omd.Monitor(FS, [omd.Wear(baseline)]).push(x) == []


def test_one_file_serves_both_rules_that_learn(tmp_path):
    learner = omd.Monitor(FS, [omd.Wear(learn=1), omd.NewMode(learn=1)], window=1024)
    learner.push(hum(2))
    learner.baseline.save(tmp_path / "b.json")
    saved = omd.Baseline.load(tmp_path / "b.json")
    assert saved == learner.baseline
    monitor = omd.Monitor(FS, [omd.Wear(saved), omd.NewMode(saved)], window=1024)
    assert {alarm.name for alarm in monitor.push(hum(3, whine=3))} == {"wear", "new_mode"}


def test_a_baseline_of_another_rule_or_rate_is_refused(baseline):
    with pytest.raises(ValueError, match="no channel 0 for new_mode"):
        omd.Monitor(FS, [omd.NewMode(baseline)])
    with pytest.raises(ValueError, match="learned at 8000 Hz, not 16000"):
        omd.Monitor(2 * FS, [omd.Wear(baseline)])


def test_a_real_bearing_is_in_alarm_before_it_fails_and_not_in_its_youth():
    path = min((shared("data") / "wear").glob("*.flac"), key=lambda path: path.stat().st_size)
    life, monitor = soundfile.read(path)[0].reshape(-1, 2560), omd.Monitor(25600, [omd.Wear(learn=12)])
    (alarm,) = [alarm for at, snapshot in enumerate(life) for alarm in monitor.snapshot(snapshot, 10 * at)]
    assert len(life) / 4 < alarm.start / 25600 / 10 < len(life) - 6
