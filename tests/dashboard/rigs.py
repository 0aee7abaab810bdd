"""Publishers that keep going in the background, and dashboards to look at them."""

import contextlib
import itertools
import json
import queue
import re
import threading
import urllib.request

import numpy as np

import omd_stream as omd
from tests.support import ANY_PORT

FS, HOP = 8000, 400
BANDS = [(400, 480), (1200, 1280)]
NOBODY = "inproc://nobody"
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@contextlib.contextmanager
def machine(*channels, endpoint=ANY_PORT, **options):
    """Each channel is a list of (frequency, amplitude). Yields the publisher, and a way to send an alarm."""
    engine = omd.Engine(FS, 2000, HOP, BANDS, len(channels))
    stop, alarms = threading.Event(), queue.SimpleQueue()

    def play():
        for start in itertools.count(0, HOP):
            time = (start + np.arange(HOP)) / FS
            block = [sum(a * np.sin(2 * np.pi * f * time) for f, a in tones) for tones in channels]
            publisher.publish(engine.push(np.transpose(block)))
            while not alarms.empty():
                publisher.publish(alarms.get())
            if stop.wait(HOP / FS):
                return

    with omd.Publisher(endpoint, **options) as publisher:
        player = threading.Thread(target=play)
        player.start()
        try:
            yield publisher, alarms.put
        finally:
            stop.set()
            player.join()


def logged_url(process):
    lines = []
    for line in process.stderr:
        if found := re.search(r"dashboard at (http://127\.0\.0\.1:\d+/)", line):
            return found[1]
        lines.append(line)
    raise AssertionError("".join(lines))


def fetch(url, **headers):
    with _DIRECT.open(urllib.request.Request(url, headers=headers), timeout=60) as response:
        return response.read()


def state(url, query=""):
    return json.loads(fetch(f"{url}state?{query}"))
