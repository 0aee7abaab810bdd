"""What a device costs on the network and in a subscriber: python bench/bandwidth.py

Bytes are those that a plain subscriber receives over loopback, with ZeroMQ's framing and without TCP's or
CURVE's. Times are the CPU time of the subscriber's own thread.
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import ExitStack, closing

import numpy as np
import zmq

import omd_stream as omd
from omd_stream.dashboard.listener import Listener

RATE, SECONDS, CHANNELS, DEVICES = 48000, 5, 16, 625
BANDS = [(low, low + 94) for low in (400, 1150, 2450, 5000)]
HOPS = 4096, 256
ANY_PORT = "tcp://127.0.0.1:*"


def bytes_per_second(hop):
    """Of signal, by topic, from a real `omd-stream run`; and the heartbeat's size."""
    flags = f"run --rate {RATE} --hop {hop} --duration {SECONDS} --publish {ANY_PORT}"
    flags += f" --channels {CHANNELS} --lossless --json-logs"
    flags += "".join(f" --band {low}:{high}" for low, high in BANDS)
    sizes = defaultdict(list)
    with (
        subprocess.Popen([sys.executable, "-m", "omd_stream", *flags.split()], stderr=subprocess.PIPE) as run,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
    ):
        socket.subscribe("")
        socket.connect(next(line["endpoint"] for line in map(json.loads, run.stderr) if "endpoint" in line))
        header = {}
        while header.get("state") != "ended":
            parts = socket.recv_multipart()
            kind, header = parts[0].partition(b"/")[0].decode(), json.loads(parts[1])
            sizes[kind].append(sum(len(part) + (2 if len(part) < 256 else 9) for part in parts))
        run.stderr.read()
    return {
        kind: np.median(each) if kind == "status" else sum(each) / SECONDS for kind, each in sizes.items()
    }


def devices_per_core(hop, endpoints=10):
    """How many devices' readings one core takes in, as a `Subscriber` and as the dashboard."""
    engine = omd.Engine(RATE, hop=hop, bands=BANDS, channels=CHANNELS)
    signal = np.random.default_rng(0).standard_normal((4 * RATE, CHANNELS))
    batches = [engine.measure(block) for block in np.split(signal, 40)]
    hops = sum(map(len, batches))
    with ExitStack() as stack:
        publishers = [stack.enter_context(omd.Publisher(ANY_PORT)) for _ in range(endpoints)]
        names = [publisher.endpoint for publisher in publishers]
        subscriber = stack.enter_context(omd.Subscriber(names, yields="readings", until_end=True))
        listener = stack.enter_context(closing(Listener(names)))
        time.sleep(1)  # For both to connect.
        for publisher in publishers:
            with publisher:
                for readings in batches:
                    publisher.publish(readings)

        began = time.thread_time()
        assert sum(map(len, subscriber)) == endpoints * hops
        between = time.thread_time()
        while any(memory.view.state != "ended" for memory in listener.memories.values()):
            listener.listen()
        for memory in listener.memories.values():
            memory.tend(at_once=True)
        ended = time.thread_time()
    return [endpoints * hops * hop / RATE / spent for spent in (between - began, ended - between)]


def main():
    print(
        f"A device of {CHANNELS} channels at {RATE} Hz, with {len(BANDS)} modes each; then {DEVICES} of them"
    )
    for hop in HOPS:
        for kind, each in sorted(bytes_per_second(hop).items()):
            print(f"hop {hop:4} {kind:8} {each / 1e3:9.1f} kB/s; {8 * each * DEVICES / 1e6:8.0f} Mbit/s")
        plain, dashboard = devices_per_core(hop)
        print(f"hop {hop:4} devices a core: {plain:.0f} as a Subscriber, {dashboard:.0f} as the dashboard")


if __name__ == "__main__":
    main()
