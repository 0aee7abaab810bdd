from contextlib import closing

import numpy as np
import pytest

from omd_stream.daemon.history.reader import History, Span
from omd_stream.daemon.history.schema import DAY, KEPT
from omd_stream.daemon.history.store import LEAST_MODES, Batch
from omd_stream.daemon.history.trends import mode_rows
from tests.daemon.history.made_up import MIDNIGHT, episode, hops, store, value


def test_a_row_holds_the_extremes_of_its_second_and_leaves_out_gaps_and_empty_places():
    random = np.random.default_rng(0)
    times = MIDNIGHT + np.arange(300) / 100
    ids = random.permuted(np.broadcast_to([-1, 3, 2**40], (300, 2, 3)), axis=2)
    amplitude, frequency = (np.where(ids < 0, np.nan, random.random(ids.shape)) for _ in range(2))
    gap = random.random((300, 2)) < 0.1
    rows = mode_rows([hops(times, amplitude, frequency, ids, gap)], 1)
    assert set(rows["mode"]) == {3, 2**40}
    for second, channel, mode in ((0, 0, 3), (2, 1, 2**40)):
        hop = (times.astype(int) == MIDNIGHT + second) & ~gap[:, channel]
        a, f = (array[hop, channel][ids[hop, channel] == mode] for array in (amplitude, frequency))
        own = rows[
            (rows["time"] // 1 == MIDNIGHT + second) & (rows["channel"] == channel) & (rows["mode"] == mode)
        ]
        assert own[own["amplitude"].argmax()][["amplitude", "frequency"]].item() == (a.max(), f[a.argmax()])
        lowest = own["amplitude_low"].min(), own["frequency_low"].min(), own["frequency_high"].max()
        assert lowest == (a.min(), f.min(), f.max())


@pytest.mark.parametrize("cap", [1e9, 3e5])
def test_one_hop_s_peak_outlasts_a_year_within_the_cap(tmp_path, cap):
    path = tmp_path / "h"
    with store(path, cap=cap) as writer:
        for day in range(0, 420, 3):
            times = MIDNIGHT + day * DAY + np.arange(0, 3 * DAY, 7200.0)
            amplitude, frequency = np.ones((len(times), 1, 2)), np.full((len(times), 1, 2), 50.0)
            values = [(time, [value("ball", 3.0)]) for time in times]
            if day == 30:
                amplitude[5, 0, 1], frequency[5, 0, 1], frequency[6, 0, 1] = 9, 51, 55
                values += [(times[5] + 0.1, [value("ball", 30.0)]), (times[5] + 0.2, [value("ball", -4.0)])]
            writer.write(Batch([], [hops(times, amplitude, frequency, [0, 1])], values), times[-1])
    with closing(History.open(path)) as history:
        modes, values = (np.concatenate(list(read(Span()))) for read in (history.modes, history.values))
    assert path.stat().st_size < 1.1 * cap
    peak = modes[modes["amplitude"].argmax()]
    assert peak[["mode", "amplitude", "frequency"]].item() == (1, 9, 51)
    assert peak["time"] <= MIDNIGHT + 30 * DAY + 5 * 7200 < peak["time"] + peak["step"]
    assert (modes["frequency_high"].max(), values["high"].max(), values["low"].min()) == (55, 30, -4)
    # Every day is there, and the older the coarser.
    assert set((modes["time"] - MIDNIGHT) // DAY) == set(range(420))
    assert (np.diff(modes["step"]) <= 0).all()
    if cap == 1e9:
        for step, kept in KEPT.items():
            assert (modes["step"][modes["time"] > times[-1] - kept] <= step).all()


def test_ids_that_come_and_go_leave_only_the_strongest_in_a_step(tmp_path):
    with store(tmp_path / "h") as writer:
        for first in (0, 100):
            ids = np.arange(first, first + 100).reshape(-1, 1, 1)
            writer.write(Batch([], [hops(MIDNIGHT + ids.ravel(), ids + 1, ids=ids)]), MIDNIGHT + 200)
    with closing(History.open(tmp_path / "h")) as history:
        fine, coarse = (np.concatenate(list(history.modes(Span(), 0, finest))) for finest in (1, 300))
        assert not any(map(len, history.modes(Span(), channel=1)))
    assert list(fine["mode"]) == list(range(200))
    assert list(coarse["mode"]) == list(range(200 - LEAST_MODES, 200))


def test_a_storm_of_alarms_takes_its_share_and_spares_the_one_still_active(tmp_path):
    storm = [episode(MIDNIGHT + k, MIDNIGHT + k + 1, name="storm") for k in range(0, 4000, 2)]
    with store(tmp_path / "h", cap=1e6) as writer:
        writer.write(Batch([episode(MIDNIGHT), *storm]), MIDNIGHT + 4000)
    with closing(History.open(tmp_path / "h")) as history:
        lasting, *others = history.alarms(Span())
    assert (lasting.name, others[-1].until) == ("hot", MIDNIGHT + 3999)
    assert 100 < len(others) < 200


@pytest.mark.parametrize("cap", [1e9, 3e5])
@pytest.mark.parametrize("years", [2, -50])
def test_six_seconds_of_a_wrong_clock_erase_no_past(tmp_path, cap, years):
    def write(times):
        writer.write(Batch([], [], [(time, [value("ball", 3.0)]) for time in times]), times[-1])

    def points():
        with closing(History.open(tmp_path / "h")) as history:
            return sum(map(len, history.values(Span(MIDNIGHT, end), finest=7200)))

    end = MIDNIGHT + 365 * DAY
    with store(tmp_path / "h", cap=cap) as writer:
        write(np.arange(MIDNIGHT, end, 7200.0))
        before = points()
        write(end + years * 365 * DAY + np.arange(6.0))
        write(end + np.arange(6.0))
    assert before > 1000 and points() >= 0.98 * before


def test_a_step_keeps_the_limit_that_held_at_its_peak(tmp_path):
    with store(tmp_path / "h") as writer:
        for second, (number, limit) in enumerate([(9, 10), (3, 4)]):
            writer.write(Batch([], [], [(MIDNIGHT + second, [value("ball", number, limit=limit)])]), MIDNIGHT)
    with closing(History.open(tmp_path / "h")) as history:
        fine, coarse = (np.concatenate(list(history.values(Span(), 0, finest))) for finest in (1, 300))
    assert fine[["high", "upper_limit"]].tolist() == [(9, 10), (3, 4)]
    assert coarse[["high", "upper_limit"]].tolist() == [(9, 10)]
