"""What the tests share: signals, measures, and real processes, sockets and sound devices."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zmq

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "omd_stream"]
ANY_PORT = "tcp://127.0.0.1:*"


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def tone(frequency, fs, count, amplitude=1.0, phase=0.3):
    return amplitude * np.cos(2 * np.pi * frequency / fs * np.arange(count) + phase)


def relative_error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def decibels(ratio):
    return 20 * np.log10(max(ratio, 1e-300))


def stream(engine, samples):
    return engine.push(samples) + engine.flush()


def joined(frames, mode):
    return np.concatenate([frame.modes[mode].samples for frame in frames])


def rebuilt(frames):
    return np.concatenate([sum(m.samples for m in f.modes) + f.trend + f.residual for f in frames])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def cli(*arguments, **options):
    """Run `omd-stream` to its end."""
    options = {"capture_output": True, "text": True, "timeout": 120} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], check=False, **options)


def assert_refused(result, *words):
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    for word in words:
        assert word in result.stderr


class Launcher(contextlib.ExitStack):
    def __call__(self, *arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        process = self.enter_context(subprocess.Popen([*COMMAND, *map(str, arguments)], **options))
        self.callback(process.kill)
        return process


@contextlib.contextmanager
def plain_subscriber(endpoint, *topics):
    """An endless iterator of (topic, header, further parts) that uses none of our code."""
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.rcvtimeo = 0, 90_000
        for topic in topics or [""]:
            subscriber.subscribe(topic)
        subscriber.connect(endpoint)
        messages = iter(subscriber.recv_multipart, None)
        yield ((topic.decode(), json.loads(header), rest) for topic, header, *rest in messages)


@contextlib.contextmanager
def virtual_audio():
    """The environment in which a private sound server's microphone and speaker are the defaults."""
    program("pulseaudio")
    holder = "import json, os, sys; print(json.dumps(dict(os.environ)), flush=True); sys.stdin.read()"
    command = ["bash", shared("with-virtual-audio"), sys.executable, "-c", holder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
        yield dict(os.environ) | json.loads(server.stdout.readline())
