import json
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

import omd_stream as omd
from omd_stream.cli.tables import mode_table
from omd_stream.wire import overview
from omd_stream.wire.decoding import Message
from omd_stream.wire.messages import ReadingsHeader, Status
from omd_stream.wire.packing import latest_modes
from tests.daemon.terminal import Terminal
from tests.support import ANY_PORT, assert_refused, cli
from tests.wire.peers import (
    ALARM,
    HOP,
    SUMMARY,
    await_subscription,
    frames,
    measured,
    plain_publisher,
    summary,
)


def test_json_lines_hold_every_summary_and_alarm(launch):
    with omd.Publisher(ANY_PORT, lossless=True) as publisher:
        process = launch("watch", publisher.endpoint, "--json", "--until-end")
        publisher.publish([*frames(20), ALARM])
    *summaries, alarm = map(json.loads, process.communicate()[0].splitlines())
    assert process.returncode == 0
    assert [(line["kind"], line["start"]) for line in summaries] == [("summary", i * HOP) for i in range(20)]
    assert summaries[10]["modes"][0]["frequency"] == pytest.approx(1000.3)
    assert alarm.items() >= {"kind": "alarm", "name": "hot", "endpoint": publisher.endpoint}.items()


def test_a_terminal_shows_a_table_in_which_names_stay_text_and_any_figure_fits():
    with (
        omd.Publisher(ANY_PORT, names=["\x1b[2J[bold]x"], lossless=True) as publisher,
        Terminal("watch", publisher.endpoint) as terminal,
    ):
        publisher.publish([*frames(20)[:10], ALARM])
        terminal.expect(r"connected, 0 missed.*hot raised.*\\x1b\[2J\[bold\]x +0 +1000\.300 +1\.000")
        huge = {"id": [[[0, 1]]], "frequency": 1e308, "amplitude": [1e308, -1e308], "band": 1e308}
        publisher.publish(omd.Readings.from_arrays(8000, HOP, start=[0], gap=False, **huge))
        publisher.close()
        terminal.expect(r"1\.000e\+308 +1\.000e\+308")
        assert terminal.interrupt() == 0


def test_malformed_messages_are_counted_and_a_newer_publisher_is_a_clear_error(launch):
    with plain_publisher() as (socket, endpoint):
        process = launch("watch", endpoint)
        await_subscription(socket, b"readings/")
        socket.send_multipart([b"status/", json.dumps(SUMMARY).encode()])
        await_subscription(socket)
        socket.send_multipart(summary(start=-1))
        assert any("1 malformed" in line for line in process.stdout)
        socket.send_multipart(summary(version=2))
        assert "upgrade omd-stream" in process.communicate()[1]
    assert process.returncode == 1


def test_a_misspelt_endpoint_is_refused():
    assert_refused(cli("watch", "localhost"), "looks like tcp://")


def test_health_follows_the_publisher(monkeypatch):
    view = overview.PublisherView()
    assert view.state == "waiting"
    for run, seq in [("a", 3), ("a", 7), ("b", 0)]:
        header = ReadingsHeader(version=1, run=run, seq=seq, sample_rate=1, hop=1, count=1)
        view.take(Message("", header, readings=measured(1)))
    assert (view.state, view.missed, view.restarts) == ("connected", 3, 1)
    view.take(Message("", Status(version=1, run="b", seq=0, state="reconnecting")))
    assert (view.state, view.modes(0)) == ("reconnecting", [])
    monkeypatch.setattr(overview, "STALE_SECONDS", -1)
    assert view.state == "stale"


@pytest.mark.parametrize(("snapshot", "state"), [(None, "no readings"), (1e9, "connected")])
def test_a_heartbeat_without_readings_is_no_health_but_between_snapshots(monkeypatch, snapshot, state):
    view, clock = overview.PublisherView(), SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(overview, "time", clock)
    header = ReadingsHeader(version=1, run="a", seq=0, sample_rate=1, hop=1, count=1)
    view.take(Message("", header, readings=measured(1)))
    clock.monotonic = lambda: 4
    view.take(Message("", Status(version=1, run="a", seq=0, snapshot=snapshot)))
    assert view.state == state


def test_readings_are_not_missed_once_the_last_band_s_rule_is_gone():
    view = overview.PublisherView()
    view.take(Message("", Status(version=1, run="a", seq=0, bands=[(950, 1050)])))
    header = ReadingsHeader(version=1, run="a", seq=0, sample_rate=1, hop=1, count=1)
    view.take(Message("", header, readings=measured(1)))
    view.take(Message("", Status(version=1, run="a", seq=1)))
    assert (view.state, view.modes(0)) == ("connected", [])


def test_the_table_has_phases_families_and_orders_without_a_reading():
    known = np.array([1, 1, np.nan, 1])
    readings = omd.Readings.from_arrays(
        8000,
        HOP,
        start=[0],
        gap=False,
        id=[[[0, 1, 2, 7]]],
        frequency=[50, 25, 50, 660] * known,
        amplitude=known,
        band=1,
        phase=np.pi / 4,
        family=[-1, 1, 1, 5],
        fundamental=[50, 25, 25, 220],
        order_phase=[[[-np.pi / 2, np.nan]]],
    )
    console = Console(width=80, record=True)
    console.print(mode_table({"pump": latest_modes(readings, 0)}, console.width, bars=True))
    _, _, *rows = (" ".join(line.split()) for line in console.export_text().splitlines())
    assert rows == [
        "pump 0 50.000 1.000 45.0",
        "pump 1 25.000 1.000 1 at 25.00 -90.0 45.0",
        "pump 2 no reading",
        "pump 7 660.000 1.000 5 at 220.00 45.0",
    ]


def test_health_says_why_a_rule_has_no_verdict():
    reasons = {"unbalance": {"the tachometer gives no pulses": [0, 1]}, "wear": {"the machine rests": [1]}}
    status = Status(version=1, run="a", seq=0, reasons=reasons, idle={"wear": [1]})
    assert overview.troubles(status) == (
        ", unbalance not judged on channels 0 1: the tachometer gives no pulses"
        ", wear idle on channel 1: the machine rests"
    )
