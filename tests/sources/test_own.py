import sys

import numpy as np
import pytest

from tests import support
from tests.sources.taking import opened, samples

DEVICES = """
class Least:
    sample_rate = 100
    def blocks(self):
        yield [1, 2, 3]
        raise RuntimeError("cable out")

def no_rate():
    device = Least()
    device.sample_rate = None
    return device

def nothing():
    return None
"""


@pytest.fixture
def devices(tmp_path, monkeypatch):
    (tmp_path / "my_devices.py").write_text(DEVICES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    return "python:my_devices"


def test_the_example():
    name = f"python:{support.ROOT}/examples/own_source.py:Vibrometer"
    with opened(name, rate=4000, options={"mm_per_count": 0.5}) as source:
        assert (source.sample_rate, source.names, source.units) == (4000, ["housing", "shaft"], ["mm/s"] * 2)
        assert source.live and source.reopens
        items = source.blocks()
        found = samples(items, 160)
    np.testing.assert_allclose(found[:, 1], support.tone(300, 4000, 160, 4000, -np.pi / 2), atol=0.5)
    assert list(items) == []


def test_the_least_that_a_source_needs_and_where_it_failed(devices):
    with opened(f"{devices}:Least") as source:
        assert (source.sample_rate, source.names, source.live) == (100, ["ch0"], False)
        items = source.blocks()
        assert next(items) == [1, 2, 3]
        with pytest.raises(OSError, match=r"RuntimeError: cable out \(my_devices.py, line 6\)"):
            next(items)


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        ("", "MODULE:FACTORY"),
        (":absent", "no attribute"),
        ("_x:Least", "No module"),
        (":nothing", "blocks"),
        (":no_rate", "sample_rate"),
    ],
)
def test_what_is_no_source(devices, factory, message):
    with pytest.raises((ValueError, OSError), match=message):
        opened(devices + factory)
