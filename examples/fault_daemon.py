"""A fault-diagnosis daemon of your own: python examples/fault_daemon.py [ENDPOINT]

It watches a simulated pump, whose bearing cracks after three seconds and which loses some samples after
seven. Replace `accelerometer` with your own hardware, and `page` with your own way of calling for help.
`omd-stream watch` shows what it publishes. Ctrl-C stops it; otherwise it ends after ten seconds.
"""

import logging
import signal
import sys
import threading
import time

import numpy as np
from scipy.signal import iirpeak, lfilter

import omd_stream as omd

RATE, BLOCK = 12000, 1200
BEARING = omd.Bearing(rpm=1797, balls=9, ball_diameter=7.94, pitch_diameter=39.04)
RULES = [
    BEARING,
    omd.Limit((25, 35), max_amplitude=0.5, name="shaft"),
    omd.Expected((25, 35), name="shaft"),
    omd.Sensor(),
]


def accelerometer():
    """Yields blocks of samples as they arrive, or the number of samples that were lost."""
    seconds = np.arange(10 * RATE) / RATE
    strikes = np.diff(np.floor(seconds * BEARING.frequencies["outer_race"]), prepend=0) * (seconds > 3)
    x = 0.2 * np.sin(2 * np.pi * BEARING.rpm / 60 * seconds) + 5 * lfilter(*iirpeak(3000, 8, RATE), strikes)
    x += np.random.default_rng(0).normal(0, 0.05, len(x))
    for start in range(0, len(x), BLOCK):
        time.sleep(BLOCK / RATE)
        yield BLOCK if start == 7 * RATE else x[start : start + BLOCK]


def page(alarm):
    """An error here is logged, and the stream goes on. Hand anything slow to another thread."""
    print(f"{alarm.start / RATE:.1f} s: {alarm}", flush=True)


def main(endpoint="tcp://127.0.0.1:5556"):
    logging.basicConfig(level=logging.INFO)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())

    monitor = omd.Monitor(RATE, RULES, window=16384, hop=1024, on_alarm=page)
    with omd.Publisher(endpoint, names=["pump"], units=["g"], monitor=monitor) as publisher:
        for block in accelerometer():
            alarms = monitor.skip(block) if isinstance(block, int) else monitor.push(block)
            publisher.publish([monitor.readings, *alarms])
            if stop.is_set():
                break
        alarms = monitor.flush()
        publisher.publish([monitor.readings, *alarms])


if __name__ == "__main__":
    main(*sys.argv[1:])
