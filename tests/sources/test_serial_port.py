import itertools
import os
import threading
import tty

import numpy as np
import pytest

from omd_stream.daemon.feed import Feed
from omd_stream.sources import serial_port
from omd_stream.sources.source import SourceSettings
from tests.sources.taking import opened, repeating, samples


class Board:
    """Prints numbered lines into a pseudo-terminal, in pieces that end within a line."""

    def __init__(self, port):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        port.unlink(missing_ok=True)
        port.symlink_to(os.ttyname(self._slave))
        self._text = itertools.chain.from_iterable(
            b"x:%d y:-%d\r\n" % (n, n) for n in itertools.count(1000, 7)
        )

    def print(self, size=47):
        os.write(self._master, bytes(itertools.islice(self._text, size)))

    def unplug(self):
        os.close(self._master)
        os.close(self._slave)


@pytest.fixture
def port(tmp_path):
    return tmp_path / "ttyACM0"


def assert_whole_lines(found):
    np.testing.assert_array_equal(np.diff(found[:, 0]), 7)
    np.testing.assert_array_equal(found[:, 1], -found[:, 0])


def test_lines_from_a_board_that_is_already_printing(port):
    board = Board(port)
    with repeating(board.print), opened(f"serial:{port}", rate=100) as source:
        assert (source.names, source.live, source.reopens) == (["x", "y"], True, True)
        assert_whole_lines(samples(source.blocks(), 150))
        assert source.malformed == 0
    board.unplug()


def test_a_buffer_that_filled_before_the_start_is_dropped(port):
    board = Board(port)
    with repeating(board.print):
        opening = opened(f"serial:{port}", rate=100)
    with opening as source:
        board.print(6000)
        while source._port.in_waiting < 4001:
            os.sched_yield()
        with repeating(board.print):
            found = samples(source.blocks(), 20)
    assert found[0, 0] > 1000 + 7 * 250
    assert_whole_lines(found)
    board.unplug()


def test_a_board_that_is_plugged_back_in(port):
    board = Board(port)
    with repeating(board.print):
        feed = Feed(SourceSettings(f"serial:{port}", rate=100, select=["y"], scale=-1.0), paced=True)
    with feed:
        items = feed.items(threading.Event())
        next(item for item in items if item is not None)
        board.unplug()
        next(None for _ in items if feed.status()["state"] == "reconnecting")
        board = Board(port)
        with repeating(board.print):
            next(item for item in items if isinstance(item, int))
            block = next(item for item in items if item is not None)
        assert block[0, 0] >= 1000 and feed.status()["reopens"] == 1
    board.unplug()


def test_a_silent_board(port, monkeypatch):
    monkeypatch.setattr(serial_port, "_BOOT_SECONDS", 0)
    board = Board(port)
    with pytest.raises(OSError, match=r"lines of numbers.*--baud \(9600\)"):
        opened(f"serial:{port}", rate=100, baud=9600, timeout=0.1)
    board.unplug()


def test_bad_settings(port):
    with pytest.raises(ValueError, match="--rate"):
        opened(f"serial:{port}")
    with pytest.raises(OSError, match=r"cannot open serial port.*ports found"):
        opened(f"serial:{port}", rate=100)
