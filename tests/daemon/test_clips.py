import errno
import json
import os
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from omd_stream.config.settings import ClipSettings
from omd_stream.daemon.clips import Clips
from tests.daemon.rigs import FS, TONE, TOO_LOUD, config, plug_in, running, served, to_the_end
from tests.support import plain_subscriber, tone
from tests.wire.peers import ALARM

RAMP = np.arange(20_000.0)[:, None] * (1, -1)


def saved(folder):
    return [
        (json.loads(path.with_suffix(".json").read_text()), soundfile.read(path)[0])
        for path in sorted(folder.glob("clip-*Z-*.wav"))
    ]


@pytest.mark.parametrize("block", [7, 1000, 20_000])
def test_a_clip_holds_the_signal_around_its_alarm(tmp_path, block):
    clips = Clips(ClipSettings(str(tmp_path), before=0.3, after=0.1), 1000, 2)
    alarms = [replace(ALARM, name="../x", channel=1, start=start) for start in (100, 9000, 19_950)]
    for begin in range(0, len(RAMP), block):
        clips.take(RAMP[begin : begin + block], [a for a in alarms if begin <= a.start < begin + block])
    clips.close()
    for (facts, samples), span in zip(
        saved(tmp_path), [(0, 201), (8700, 9101), (19_650, 20_000)], strict=True
    ):
        assert (facts["version"], facts["start"], facts["alarm"]["name"]) == (1, span[0], "../x")
        assert list(samples) == list(RAMP[slice(*span), 1])


def test_lost_samples_are_nan_in_a_clip(tmp_path):
    clips = Clips(ClipSettings(str(tmp_path), before=0.1, after=0.1), 1000, 2)
    clips.take(10**9, [])
    clips.take(RAMP[:50], [replace(ALARM, start=10**9 + 49)])
    clips.take(10**9, [])
    clips.close()
    ((_, samples),) = saved(tmp_path)
    np.testing.assert_array_equal(samples, np.r_[[np.nan] * 51, RAMP[:50, 0], [np.nan] * 100])


def test_the_oldest_clips_make_way_and_other_files_stay(tmp_path):
    (tmp_path / "clip-of-mine.wav").write_bytes(bytes(50_000))
    clips = Clips(ClipSettings(str(tmp_path), before=1, after=0, max_megabytes=0.015), 1000, 2)
    clips.take(RAMP, [replace(ALARM, start=2000 * i) for i in range(1, 9)])
    clips.close()
    assert [facts["alarm"]["start"] for facts, _ in saved(tmp_path)] == [12_000, 14_000, 16_000]
    assert 50_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 65_000


def test_a_clip_that_a_wrong_clock_dated_ahead_does_not_outlast_the_others(tmp_path):
    (tmp_path / "clip-29990101T000000.000000Z-ch0-hot.wav").write_bytes(bytes(14_000))
    clips = Clips(ClipSettings(str(tmp_path), before=1, after=0, max_megabytes=0.02), 1000, 2)
    clips.take(RAMP, [replace(ALARM, start=start) for start in (2000, 4000)])
    clips.close()
    assert [facts["alarm"]["start"] for facts, _ in saved(tmp_path)] == [2000, 4000]


def test_a_full_disk_does_not_stop_the_stream(tmp_path, monkeypatch, caplog):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    plug_in(monkeypatch, [tone(1000, FS, FS, level) for level in (3, 1, 3)])
    rules = {"limit": [{"band": [950, 1050], "max_amplitude": 2, "hold": 0.1}]}
    settings = config(lossless=True, rules=rules, clips={"folder": str(tmp_path), "after": 0.1})
    with running(settings) as service, plain_subscriber(service.endpoint) as messages:
        heard = to_the_end(messages)
    assert [alarm["active"] for alarm in heard["alarm"]] == [True, False, True]
    assert caplog.text.count("No space left") == 2
    assert list(tmp_path.iterdir()) == []


def test_a_limit_too_small_for_one_clip_is_refused(tmp_path):
    with pytest.raises(ValueError, match="max_megabytes"):
        Clips(ClipSettings(str(tmp_path), max_megabytes=1), 48000, 1)


def test_a_folder_that_cannot_be_made_is_a_problem_in_the_status_and_stops_no_alarm(tmp_path, monkeypatch):
    (tmp_path / "disk").touch()  # Which stops root too, as a read-only disk would.
    plug_in(monkeypatch, [3 * TONE])
    heard = served("alarm/", "status/", rules=TOO_LOUD, clips={"folder": str(tmp_path / "disk" / "clips")})
    assert len(heard["alarm"]) == 1
    assert "cannot make the folder" in heard["status"][0]["problems"]["clips"]
