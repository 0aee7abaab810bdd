"""The queue at 1000 frames a second, of one byte each: lengths are in milliseconds."""

import numpy as np
import pytest

from omd_stream.sinks.playback import PlaybackQueue


def played(arrivals, seconds=0.02):
    """The queue after it got these amounts, one for each 10 ms that it played; and what it then holds."""
    queue, heard = PlaybackQueue(1000, 1, seconds, waits=False), 0
    for count in arrivals:
        queue.put(b"\1" * count)
        heard += sum(queue.take(10))
    return queue, sum(arrivals) - heard - queue.skipped


@pytest.mark.parametrize("seconds", [0.02, 0.5])
def test_equal_clocks_lose_nothing_and_are_delayed_by_the_buffer(seconds):
    queue, held = played([10] * 1000, seconds)
    assert (queue.underruns, queue.skipped, held) == (0, 0, 1000 * seconds)


def test_a_fast_input_is_skipped_and_its_delay_stays_short():
    queue, held = played(([10] * 99 + [11]) * 200)
    assert queue.underruns == 0
    assert 20 <= held <= 32


def test_a_burst_leaves_no_lasting_delay():
    assert played([5000] + [10] * 250)[1] == 20


def test_under_runs_lengthen_the_queue_until_they_end():
    stall = [10] * 300 + [0] * 7 + [80]
    early, late = (played(stall * count)[0] for count in (5, 50))
    assert 0 < early.underruns == late.underruns
    assert 60 <= late.level <= 1.5 * 70


def test_large_blocks_need_no_setting():
    queue, _ = played(([200] + [0] * 19) * 50)
    assert (queue.underruns, queue.skipped) == (0, 0)


def test_a_slow_input_cannot_lengthen_the_queue_without_end():
    queue, held = played(np.tile([10, 9], 5000).tolist())
    assert queue.level == 200
    assert held <= 210


def test_the_end_plays_out_and_is_no_under_run():
    queue = PlaybackQueue(1000, 1, 0.4, waits=True)
    queue.put(b"abcd")
    assert queue.take(4) == bytes(4)
    queue.end()
    assert (queue.take(8), queue.underruns, queue.exhausted) == (b"abcd\0\0\0\0", 0, True)
