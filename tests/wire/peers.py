"""Frames to send, and publishers that use none of our code."""

import contextlib
import json
import time

import numpy as np
import zmq

import omd_stream as omd
from tests.support import ANY_PORT, plain_subscriber, stream, tone

FS, HOP = 8000, 64
ALARM = omd.Alarm(name="hot", active=True, channel=0, start=5, frequency=50, value=3, limit=2, band=(49, 51))
SUMMARY = {
    "version": 1,
    "run": "a",
    "seq": 0,
    "channel": 0,
    "start": 0,
    "time": 0,
    "sample_rate": FS,
    "gap": False,
    "modes": [{"id": 0, "band": [1, 2], "frequency": 1.5, "amplitude": 1}],
}


def frames(count, channels=1, hop=HOP):
    x = tone(1000.3, FS, count * hop)[:, None] * range(1, channels + 1)
    return stream(omd.Engine(FS, 512, hop, [(950, 1050)], channels), x)


def measured(hops, channels=1, **options):
    x = tone(1000.3, FS, (hops - 1) * HOP + 288)[:, None] * range(1, channels + 1)
    return omd.Engine(FS, 512, HOP, [(950, 1050)], channels).measure(x, **options)


def summary(**changes):
    return [b"summary/0/", json.dumps(SUMMARY | changes).encode()]


def arrays_in(header, data):
    """As docs/wire.md reads them."""
    return {a["name"]: np.ndarray(a["shape"], a["dtype"], data, a["offset"]) for a in header["arrays"]}


def published(topic, items, **options):
    """What a plain subscriber to this topic gets of these items."""
    with (
        omd.Publisher(ANY_PORT, **options) as publisher,
        plain_subscriber(publisher.endpoint, topic) as messages,
    ):
        assert publisher.wait_for_subscriber(60)
        publisher.publish(items)
        publisher.close()
        yield from messages


def until(condition):
    """Keep asking until the answer is true, and return it."""
    deadline = time.monotonic() + 60
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return answer


@contextlib.contextmanager
def plain_publisher():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.bind(ANY_PORT)
        yield socket, socket.last_endpoint.decode()


def await_subscription(socket, topic=b"summary/"):
    while socket.recv() != b"\x01" + topic:
        pass


@contextlib.contextmanager
def connected(lossless=False, **options):
    with (
        omd.Publisher(ANY_PORT, lossless=lossless) as publisher,
        omd.Subscriber(publisher.endpoint, timeout=60, **options) as subscriber,
    ):
        until(lambda: publisher.wait_for_subscriber() and publisher._socket.wants(b"status/"))
        yield publisher, subscriber
