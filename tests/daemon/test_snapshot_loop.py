"""A folder of snapshots."""

import os
import shutil
import time
from contextlib import closing

import numpy as np
import pytest
import soundfile

from omd_stream.daemon import service
from omd_stream.daemon.history.reader import History, Span
from tests.daemon import servers
from tests.daemon.history.made_up import MIDNIGHT
from tests.daemon.rigs import FS, TONE, TOO_LOUD, config, running, scrape
from tests.wire.peers import until


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "HEARTBEAT_SECONDS", 0.02)
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


def drop(folder, minute, samples):
    soundfile.write(path := folder / f"{chr(122 - minute % 26)}{minute}.wav", samples, FS, "FLOAT")
    os.utime(path, (MIDNIGHT + 60 * minute,) * 2)


def watching(folder, source=None, **tables):
    source = {"name": str(folder), "timeout": 0.05} | (source or {})
    tables = {"rules": TOO_LOUD, "history": {"file": str(folder.parent / "kept" / "history")}} | tables
    return running(config(source=source, **tables))


def stored(folder, what):
    with closing(History.open(folder.parent / "kept" / "history")) as history:
        return list(getattr(history, what)(Span()))


def trend(folder, name="amplitude"):
    """By minute."""
    with closing(History.open(folder.parent / "kept" / "history")) as history:
        rows = [row for piece in history.values(Span()) for row in piece]
        names = history.quantities()  # Afterwards, as the daemon may add one meanwhile.
    return {(row["time"] - MIDNIGHT) / 60: row["high"] for row in rows if names[row["quantity"]][0] == name}


def test_each_file_is_judged_once_at_its_own_time_across_restarts(folder):
    levels = {0: 1.0, 1: 1.5, 2: 3.0, 4: 3.5, 3: 2.5, 5: 0.5}
    taken = []
    for minutes in ([0, 1, 2], [4], [3, 5]):
        for minute in minutes:
            drop(folder, minute, levels[minute] * TONE)
        with watching(folder, clips={"folder": str(folder / "clips")}) as daemon:
            until(lambda: trend(folder).keys() >= set(minutes))  # noqa: B023
        taken.append(daemon.report().status.samples / FS)
    assert taken == [3, 1, 2]
    assert trend(folder) == pytest.approx(levels, rel=0.01)
    (alarm,) = stored(folder, "alarms")
    assert (alarm.state, (alarm.raised - MIDNIGHT) // 60, (alarm.until - MIDNIGHT) // 60) == ("cleared", 2, 5)
    assert soundfile.read(alarm.clip)[0] == pytest.approx(3 * TONE, abs=1e-6)


def test_a_kill_between_the_history_and_the_folder_s_record_repeats_nothing(folder):
    drop(folder, 0, TONE)
    with watching(folder):
        until(lambda: trend(folder))
    progress = folder.parent / "kept" / "history.folder"
    with watching(folder):
        before = shutil.copy(progress, folder.parent)
        drop(folder, 1, TONE)
        until(lambda: 1 in trend(folder))
    shutil.copy(before, progress)
    drop(folder, 2, TONE)
    with watching(folder) as daemon:
        until(lambda: 2 in trend(folder))
    assert daemon.report().status.samples == FS


def test_learning_goes_on_over_a_restart_and_wear_is_trended(folder):
    noise = np.random.default_rng(0).normal(0, 0.01, (60, FS // 4))
    for minutes in (range(10), range(10, 20), range(20, 60)):
        for minute in minutes:
            drop(folder, minute, noise[minute] * (10 if minute >= 40 else 1))
        with watching(folder, rules={"wear": {"learn": 4}}) as daemon:
            last = MIDNIGHT + 60 * minutes[-1]
            until(lambda: daemon._outputs.status and daemon.report().status.snapshot == last)  # noqa: B023
    rise = trend(folder, "wear_overall")
    assert 15 <= min(rise) < 20 and (rise[30], rise[59]) == pytest.approx((0, 20), abs=1)
    assert [alarm.name for alarm in stored(folder, "alarms")] == ["wear"]


def test_a_bad_file_is_skipped_and_reported(folder, caplog):
    (folder / "broken.wav").write_bytes(b"RIFF" + bytes(40))
    drop(folder, 0, TONE)
    with watching(folder) as daemon:
        until(lambda: trend(folder) and daemon.report().status.malformed)
    assert [event.detail[:10] for event in stored(folder, "events") if event.name == "skipped"] == [
        "broken.wav"
    ]
    assert "skipped broken.wav" in caplog.text


def test_silence_is_normal_until_a_snapshot_is_overdue(folder):
    drop(folder, 0, TONE)
    drop(folder, 1, TONE)
    alarm = "omd_alarm_active", "0", "amplitude"
    with servers.webhook() as hook:
        tables = {"notify": {"urls": [hook.url], "down_after": 0}, "metrics": {"port": 0}}
        with watching(folder, **tables) as daemon:
            until(lambda: len(trend(folder)) == 2)
            time.sleep(0.7)  # Far longer than a stream may be silent.
            assert (scrape(daemon.metrics.url)[alarm], hook.texts) == (0, [])
        with watching(folder, {"overdue": 0.5}, **tables) as daemon:
            assert "is down: no new snapshot" in until(lambda: hook.texts)[0]
            assert ("omd_alarm_unjudged", "0", "a snapshot is overdue", "amplitude") in scrape(
                daemon.metrics.url
            )
            drop(folder, 2, TONE)
            until(lambda: any("is running again" in text for text in hook.texts))


def test_rules_that_are_reloaded_before_the_first_file_judge_it(folder):
    with watching(folder, rules={}) as daemon:
        daemon.reload(lambda: config(rules=TOO_LOUD))
        until(lambda: stored(folder, "events"))
        drop(folder, 0, 3 * TONE)
        until(lambda: stored(folder, "alarms"))


def test_a_late_upload_from_before_an_alarm_is_trended_and_does_not_clear_it(folder):
    drop(folder, 5, 3 * TONE)
    with watching(folder):
        until(lambda: trend(folder))
        drop(folder, 1, TONE)
        assert until(lambda: trend(folder).get(1)) == pytest.approx(1, rel=0.01)
        assert [alarm.state for alarm in stored(folder, "alarms")] == ["active"]
