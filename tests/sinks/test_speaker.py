"""Real PortAudio, on a private sound server."""

import os
import signal
import threading

import numpy as np
import pytest

from omd_stream.sinks.opening import open_sink
from omd_stream.sinks.sink import OutputSettings, Signal

TENTH = np.zeros((4800, 1))


@pytest.fixture
def server(virtual_audio, monkeypatch):
    for name, value in virtual_audio.items():
        monkeypatch.setenv(name, value)
    return int(virtual_audio["VIRTUAL_AUDIO_PID"])


def speaker(stop, name="speaker", live=True):
    return open_sink(OutputSettings(name), Signal(48000, ["a"], live), stop)


def test_faults_are_counted_and_a_frozen_server_does_not_hold_up_a_stop(server):
    stop = threading.Event()
    with pytest.raises(OSError, match="no output device matches 'absent'"):
        speaker(stop, "speaker:absent")
    sink = speaker(stop)
    sink.write(np.full((96000, 1), 2.0))
    while not (sink.counts()["under-runs"] and sink.counts()["samples skipped"]):
        stop.wait(0.01)
    assert sink.counts()["samples clipped"] == 96000
    os.kill(server, signal.SIGSTOP)
    sink.write(TENTH)
    stop.set()
    sink.close()


def test_a_frozen_server_is_an_error_and_not_a_hang(server):
    sink = speaker(threading.Event(), live=False)
    os.kill(server, signal.SIGSTOP)
    with pytest.raises(OSError, match="the speaker stopped"):
        while True:
            sink.write(TENTH)
    sink.close()
