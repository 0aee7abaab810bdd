"""Your own hardware as a source. It needs no import from omd_stream.

    omd-stream run --source python:examples/own_source.py:Vibrometer --band 110:130 --window 1024

`Driver` stands for the library that came with your device: replace it with the real one.
"""

import time

import numpy as np


class Driver:
    """A two-channel digitiser that hears 120 Hz and 300 Hz, and returns counts when they are ready."""

    def __init__(self, rate):
        self.rate = rate
        self.taken = 0
        self.started = None

    def read(self, count):
        self.started = self.started or time.monotonic()
        seconds = (self.taken + np.arange(count)) / self.rate
        self.taken += count
        time.sleep(max(0, self.started + self.taken / self.rate - time.monotonic()))
        return np.round(8000 * np.sin(2 * np.pi * np.outer(seconds, [120, 300]))).astype(np.int16)


class Vibrometer:
    names = ("housing", "shaft")
    units = "mm/s"
    live = True  # It has a clock of its own, and is made anew if it fails or falls silent.

    def __init__(self, sample_rate=2000.0, mm_per_count=0.001):
        """`sample_rate` comes from --rate, and other arguments from the config's [source.options]."""
        self.sample_rate = sample_rate
        self.mm_per_count = mm_per_count
        self.driver = Driver(sample_rate)
        self.open = True

    def blocks(self):
        """Yield (samples, channels) arrays. Where the device lost samples, yield their number."""
        while self.open:
            yield self.driver.read(max(1, round(self.sample_rate / 50))) * self.mm_per_count

    def close(self):
        """Called from another thread."""
        self.open = False
