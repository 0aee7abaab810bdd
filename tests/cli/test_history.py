import csv
import io
import json

import pytest

from omd_stream.cli.history import history
from omd_stream.daemon.history.store import Batch, Event
from tests.daemon.history.made_up import MIDNIGHT, STREAM, episode, hops, store, value

NAME = '=cmd,"x"\x1b[2J'


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "night.sqlite"
    log = [
        Event(MIDNIGHT + 60, "reconnecting", "unplugged"),
        episode(MIDNIGHT + 3600, MIDNIGHT + 4200, detail="too hot", clip=str(path)),
        episode(MIDNIGHT + 7200, channel=1, name="late"),
    ]
    trend = hops([MIDNIGHT + 3600, MIDNIGHT + 7200], [[[3], [1]], [[2], [0.5]]], frequency=49.5)
    values = [(MIDNIGHT + 3600, [value("ball", -2.5), value("speed", None), value("crest", 4, 1, "", None)])]
    with store(path, stream=STREAM._replace(names=["pump", NAME])) as writer:
        writer.write(Batch(log, [trend], values), MIDNIGHT + 7300)
    return path


def test_the_night_is_told_in_order(night, capsys):
    history(night)
    text = capsys.readouterr().out
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert "SILENT" in lines[0]
    assert lines[3:6] == [
        "2026-01-01 00:01:00 reconnecting unplugged",
        f"2026-01-01 01:00:00 ALARM hot on channel 0 (pump): too hot [clip {night}]",
        "2026-01-01 01:10:00 cleared hot on channel 0 (pump), after 10 min",
    ]
    assert "not cleared when the run ended" in lines[6]
    assert "0 (pump) ball -2.5 -2.5 max 16 dB 2026-01-01 01:00:00" in lines
    assert "0 (pump) 0 49.5 3 g 2026-01-01 01:00:00" in lines
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("choice", "alarms"),
    [
        ({"since": "2026-01-01T01:05"}, ["hot", "late"]),
        ({"since": "2026-01-01T02:15+01:00"}, ["late"]),
        ({"until": "2026-01-01 01:30"}, ["hot"]),
        ({"since": "100y", "channel": "pump"}, ["hot"]),
        ({"since": "90s"}, []),
    ],
)
def test_a_span_takes_the_alarms_that_were_active_in_it(night, capsys, choice, alarms):
    history(night, as_json=True, **choice)
    assert [alarm["name"] for alarm in json.loads(capsys.readouterr().out)["alarms"]] == alarms


def test_a_config_stands_for_the_history_that_it_names(night, capsys):
    (config := night.with_name("pump.toml")).write_text(f'history.file = "{night.name}"')
    history(config)
    assert "hot on channel" in capsys.readouterr().out
    config.write_text("version = 1")
    with pytest.raises(ValueError, match=r"no \[history\] table"):
        history(config)


def test_csv_and_json_hold_the_same_records(night, capsys, tmp_path):
    history(night, output=tmp_path / "all.json")
    document = json.loads((tmp_path / "all.json").read_text())
    history(night, as_csv=True)
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert document.pop("version") == 1
    assert [row["kind"] + "s" for row in rows] == [
        kind for kind, records in document.items() for _ in records
    ]
    assert [mode["amplitude"] for mode in document["modes"]] == [3, 1, 2, 0.5]
    assert [(row["high"], row["limit"]) for row in rows if row["kind"] == "value"] == [
        ("-2.5", "16.0"),
        ("4.0", ""),
    ]
    assert document["alarms"][0]["until"] == rows[2]["until"] == "2026-01-01T01:10:00.000Z"
    assert document["modes"][1]["channel_name"] == NAME
    assert rows[-1]["channel_name"] == "'" + NAME.replace("\x1b", "\\x1b")


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"since": "yesterday"}, "12h"),
        ({"since": "1h", "until": "2h"}, "swap"),
        ({"channel": "pomp"}, "did you mean 'pump'"),
        ({"only": ["alarm"]}, "did you mean 'alarms'"),
        ({"step": "5"}, "5m"),
        ({"as_csv": True, "as_json": True}, "one form"),
    ],
)
def test_a_bad_choice_names_the_fix(night, choice, words):
    with pytest.raises(ValueError, match=words):
        history(night, **choice)


def test_a_missing_file_is_not_made_and_the_input_not_overwritten(night, tmp_path):
    with pytest.raises(OSError, match="no history"):
        history(tmp_path / "none")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="is the input"):
        history(night, as_csv=True, output=night)
