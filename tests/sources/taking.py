"""Opening a source and taking what it gives."""

import threading
from contextlib import closing, contextmanager

import numpy as np

from omd_stream.sources.opening import open_source
from omd_stream.sources.source import SourceSettings


def opened(name, **settings):
    return closing(open_source(SourceSettings(str(name), **settings)))


def samples(items, count=np.inf):
    """At least `count` samples, or all, with NaN wherever a known number was lost."""
    blocks = []
    for item in items:
        blocks.append(np.full((item, blocks[-1].shape[1]), np.nan) if isinstance(item, int) else item)
        if sum(map(len, blocks)) >= count:
            break
    return np.concatenate(blocks)


@contextmanager
def repeating(action):
    """Call `action` from another thread, a hundred times a second."""
    done = threading.Event()

    def repeat():
        while not done.wait(0.01):
            action()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
