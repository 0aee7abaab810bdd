"""Real PortAudio, on a private sound server."""

import os
import signal
import subprocess
from itertools import islice, pairwise

import pytest
import soundfile

from tests.support import free_endpoint, plain_subscriber, program, tone


@pytest.fixture
def microphone(launch, virtual_audio, tmp_path):
    """A daemon that has begun to hear the virtual microphone, and its messages."""
    endpoint = free_endpoint()
    (tmp_path / "c.toml").write_text('[source]\nname = "mic"\nrate = 48000\ntimeout = 2')
    process = launch(
        "run", tmp_path / "c.toml", "--band", "950:1044", "--publish", endpoint, env=virtual_audio
    )
    with plain_subscriber(endpoint, "summary/", "status/") as messages:
        headers = (header for _, header, _ in messages)
        assert any("modes" in header for header in headers)
        yield process, headers


def first(headers, **fields):
    return next(header for header in headers if header.items() >= fields.items())


def test_a_wav_played_into_the_microphone_arrives_with_no_gap(microphone, virtual_audio, tmp_path):
    _, headers = microphone
    soundfile.write(tmp_path / "in.wav", tone(997.3, 48000, 96000, 0.5), 48000, "FLOAT")
    play = [program("paplay"), f"--device={virtual_audio['VIRTUAL_MIC_SINK']}", tmp_path / "in.wav"]
    with subprocess.Popen(play, env=virtual_audio):
        summaries = (header for header in headers if "modes" in header)
        assert any(summary["modes"][0]["amplitude"] > 0.25 for summary in summaries)
        heard = list(islice(summaries, 16, 300))
    assert all(after["start"] - before["start"] == 256 for before, after in pairwise(heard))
    for summary in heard:
        assert not summary["gap"]
        assert summary["modes"][0]["frequency"] == pytest.approx(997.3, abs=0.01)
        assert summary["modes"][0]["amplitude"] == pytest.approx(0.5, abs=0.001)


def test_a_frozen_sound_server_is_noticed_and_reopened_when_it_thaws(microphone, virtual_audio):
    process, headers = microphone
    server = int(virtual_audio["VIRTUAL_AUDIO_PID"])
    os.kill(server, signal.SIGSTOP)
    assert "no data" in first(headers, state="reconnecting")["detail"]
    os.kill(server, signal.SIGCONT)
    status = first(headers, state="running")
    assert status["reopens"] >= 1
    assert status["lost"] >= 1.9 * 48000
    assert first(headers, gap=False)["start"] > status["lost"]

    os.kill(server, signal.SIGSTOP)
    process.terminate()
    assert first(headers, state="ended")["gaps"] >= 1
    assert process.wait() == 0


def test_a_dead_sound_server_is_reported_and_retried(microphone, virtual_audio):
    process, headers = microphone
    os.kill(int(virtual_audio["VIRTUAL_AUDIO_PID"]), signal.SIGKILL)
    cause = first(headers, state="reconnecting")["detail"]
    assert any(header.get("detail", cause) != cause for header in headers)
    process.terminate()
    assert process.wait() == 0
