"""What a history takes: on the disk after a year, and of the processor."""

import sqlite3
import time
from contextlib import closing

import numpy as np

import omd_stream as omd
from omd_stream.config.settings import HistorySettings
from omd_stream.daemon.history.file import TABLES_SHARE
from omd_stream.daemon.history.reader import History, Span
from omd_stream.daemon.history.schema import DAY, KEPT
from omd_stream.daemon.history.store import Batch
from omd_stream.daemon.history.trends import Hops
from omd_stream.daemon.history.writer import HistoryWriter, Stream
from omd_stream.daemon.ledger import Ledger
from tests.daemon.history.made_up import MIDNIGHT, hops, store, value

CHANNELS, MODES, VALUES = 16, 32, 12


def test_a_year_of_sixteen_channels_fits_the_default_cap_with_nothing_given_up(report, tmp_path):
    """Size goes by rows, so one channel is written, with a reading in every step that is still kept."""
    end, random = MIDNIGHT + 400.0 * DAY, np.random.default_rng(0)
    times = np.unique(
        np.concatenate([np.arange(end - min(kept, 400 * DAY), end, step) for step, kept in KEPT.items()])
    )
    ids = np.array(
        [[-1] * MODES] * 2 + [2**24 + np.arange(MODES)]
    )  # SQLite needs no byte for channels 0 and 1.
    with store(tmp_path / "year", stream=Stream("rig", 1000, ["a", "b", "c"], [""] * 3)) as writer:
        for part in np.array_split(times, 100):
            amplitude, frequency = random.random((2, len(part), 3, MODES))
            values = [
                (at, [value(f"v{k}", random.random(), 2, limit=0.3) for k in range(VALUES)]) for at in part
            ]
            writer.write(Batch([], [hops(part, amplitude, frequency, ids)], values), part[-1])
    with closing(sqlite3.connect(tmp_path / "year")) as database:
        # The cap goes by the pages in use. These batches, far larger than a daemon's, leave some free.
        free = database.execute(
            "SELECT freelist_count * page_size FROM pragma_freelist_count, pragma_page_size"
        )
        used = (tmp_path / "year").stat().st_size - free.fetchone()[0]
    megabytes = CHANNELS * used / 1e6
    cap = TABLES_SHARE * HistorySettings("").max_megabytes
    report(
        f"history: 400 days of {CHANNELS} channels, {MODES} modes, {VALUES} values", megabytes, "MB", most=cap
    )
    with closing(History.open(tmp_path / "year")) as history:
        began = time.process_time()
        rows = sum(map(len, history.modes(Span(end - 365 * DAY, end), 2, finest=7200)))
        report("history: reading a channel's year", time.process_time() - began, "s", most=2)
    assert rows == 365 * 12 * MODES


def test_writing_takes_a_small_share_of_a_core(report, tmp_path):
    fs, channels, seconds = 48000, 64, 10
    engine = omd.Engine(fs, bands=[(low, low + 94) for low in (950, 2950, 6950, 11950)], channels=channels)
    block = np.random.default_rng(0).standard_normal((256, channels))
    readings = [engine.measure(block) for _ in range(seconds * fs // 256)]
    stream = Stream("noise", fs, [""] * channels, [""] * channels)
    settings, start = HistorySettings(str(tmp_path / "live")), time.time()
    began, in_loop = time.process_time(), 0.0
    with closing(HistoryWriter(settings, stream, Ledger())) as history:
        for each in readings:
            before = time.thread_time()
            if each:
                history.take_hops(Hops.of(each, start + each.start[0] / fs))
            in_loop += time.thread_time() - before
    report(
        "history: 64 channels of four bands, share of a core",
        100 * (time.process_time() - began) / seconds,
        "%",
        most=5,
    )
    report("history: of that, in the sample loop", 100 * in_loop / seconds, "%", most=0.5)
