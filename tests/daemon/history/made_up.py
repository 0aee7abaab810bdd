"""Histories with known contents, written without an engine."""

import sqlite3
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np

from omd_stream.daemon.history import schema
from omd_stream.daemon.history.store import Store, Stream
from omd_stream.daemon.history.trends import Hops
from omd_stream.daemon.ledger import Episode
from omd_stream.stream.readings import Readings

STREAM = Stream("rig", 1000.0, ["pump", "fan"], ["g", "V"])
MIDNIGHT = 1_767_225_600  # 2026-01-01, UTC.


def hops(times, amplitude, frequency=50.0, ids=0, gap=False):
    """`amplitude` has the shape (hops, channels, places), and the others are broadcast to it."""
    ids = np.broadcast_to(ids, np.shape(amplitude))
    start = np.round((np.asarray(times) - times[0]) * 1000)
    readings = Readings.from_arrays(
        1000, 1, start=start, gap=gap, id=ids, frequency=frequency, amplitude=amplitude
    )
    return Hops.of(readings, times[0])


def value(name, number, channel=0, unit="dB", limit=16.0):
    return SimpleNamespace(name=name, channel=channel, value=number, unit=unit, limit=limit, lower_limit=None)


def episode(raised, cleared=None, channel=0, name="hot", detail="", clip=""):
    state = "cleared" if cleared else "active"
    return Episode(state, cleared, raised, 0, channel, name, 5, 50.0, 3.0, 2.0, detail, clip)


@contextmanager
def store(path, started=MIDNIGHT, cap=1e9, stream=STREAM):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = OFF")
        schema.create(database, schema.version_of(database, path))
        yield Store(database, stream, started, cap)
