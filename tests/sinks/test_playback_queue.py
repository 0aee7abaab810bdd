from omd_stream.sinks.playback_queue import PlaybackQueue


def run_clocks(written, read, rounds=1000):
    """The queue after that many blocks each way, and how much it then holds."""
    queue, heard = PlaybackQueue(level=400, waits=False), 0
    for _ in range(rounds):
        queue.put(b"\1" * written)
        heard += sum(queue.take(read))
    return queue, rounds * written - heard - queue.dropped_bytes


def test_equal_clocks_lose_nothing():
    queue, held = run_clocks(100, 100)
    assert (queue.underruns, queue.dropped_bytes, held) == (0, 0, 300)


def test_a_fast_input_is_skipped_in_few_cuts_and_stays_bounded():
    queue, held = run_clocks(104, 100)
    assert queue.underruns == 0
    assert queue.dropped_bytes > 0
    assert 0 < held <= 1200


def test_a_slow_input_under_runs_once_each_time_the_level_is_used_up():
    queue, held = run_clocks(96, 100)
    assert queue.dropped_bytes == 0
    assert 4000 / 500 <= queue.underruns <= 4000 / 300
    assert held < 500


def test_the_end_plays_out_and_is_no_under_run():
    queue = PlaybackQueue(level=400, waits=True)
    queue.put(b"abcd")
    assert queue.take(4) == bytes(4)
    queue.end()
    assert (queue.take(8), queue.underruns, queue.exhausted) == (b"abcd\0\0\0\0", 0, True)
