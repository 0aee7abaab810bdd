import runpy
import signal
import time

from tests.support import ANY_PORT, ROOT


def test_the_example_daemon_reports_its_pumps_fault_and_nothing_else(monkeypatch, capsys):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    runpy.run_path(ROOT / "examples" / "fault_daemon.py")["main"](ANY_PORT)
    (line,) = capsys.readouterr().out.splitlines()
    assert "outer_race raised" in line
    assert 3 < float(line.split()[0]) < 7
