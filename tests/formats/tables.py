"""A known two-channel signal, and ways to write it as text."""

import numpy as np

from tests.support import tone

RATE = 1000
SIGNAL = np.round(np.column_stack([tone(37, RATE, 120, 2.0), tone(91, RATE, 120, 0.5)]), 4)


def rows(pattern, signal=SIGNAL, rate=RATE):
    """`pattern` once per sample, with the row `i`, the time `t` and `ms`, and the channels `a` and `b`."""
    fields = (
        {"i": i, "t": i / rate, "ms": 1000 * i / rate, "a": a, "b": b} for i, (a, b) in enumerate(signal)
    )
    return "".join((pattern(**row) if callable(pattern) else pattern.format(**row)) + "\n" for row in fields)


def saved(folder, content, name="run.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def assert_signal(recording, signal=SIGNAL, rate=RATE):
    np.testing.assert_allclose(recording.samples, signal, atol=1e-9)
    np.testing.assert_allclose(recording.sample_rate, rate, rtol=1e-6)
