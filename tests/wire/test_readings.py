"""The `readings/` topic, read with plain pyzmq and NumPy."""

import json
from itertools import islice

import numpy as np
import pytest

import omd_stream as omd
from omd_stream.wire import broadcast, packing
from omd_stream.wire.decoding import decode
from tests.support import ANY_PORT, plain_subscriber
from tests.wire.peers import FS, HOP, arrays_in, frames, measured, published

# A second of signal, which makes ten messages.
HOPS = 120


def joined(messages):
    parts = [arrays_in(header, data) for _, header, (data,) in messages]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def test_ten_messages_a_second_carry_every_hop_of_every_channel():
    sent = list(islice(published("readings/", measured(HOPS, 3), names="abc", units=["g"] * 3), 10))
    assert [(topic, header["seq"]) for topic, header, _ in sent] == [("readings/", seq) for seq in range(10)]
    expected = {"version": 1, "sample_rate": FS, "hop": HOP, "count": 12 * HOP, "names": ["a", "b", "c"]}
    assert sent[0][1].items() >= expected.items()
    arrays = joined(sent)
    assert list(arrays["start"]) == list(range(0, HOPS * HOP, HOP))
    assert (arrays["id"].shape, arrays["gap"].shape) == ((HOPS, 3, 1), (HOPS, 3))
    assert not arrays["id"].any() and not arrays["gap"].any()
    assert (arrays["band"] == (950, 1050)).all()
    whole = ~arrays["edge"]
    assert list(whole) == [start + 288 >= 512 for start in arrays["start"]]
    assert arrays["frequency"][whole] == pytest.approx(1000.3, abs=1e-3)
    assert arrays["amplitude"][whole, :, 0] / (1, 2, 3) == pytest.approx(1, abs=1e-3)


def test_frames_make_readings_too():
    sent = frames(HOPS, channels=2)
    arrays = joined(islice(published("readings/", sent), 10))
    assert list(arrays["frequency"].ravel()) == [frame.modes[0].frequency for frame in sent]


def test_readings_make_the_same_summaries_and_waves_as_frames():
    readings = measured(10, channels=2, waves=True)
    for topic in ("summary/1/", "wave/1/"):
        from_readings, from_frames = (
            [
                (header | {"run": "", "time": 0}, rest)
                for _, header, rest in islice(published(topic, items), 10)
            ]
            for items in (readings, readings.frames())
        )
        assert from_readings == from_frames


def test_empty_places_are_marked_and_unused_ones_do_not_travel():
    ids = np.array([[[7, 9, -1, -1], [8, -1, -1, -1]]])
    figures = np.where(ids < 0, np.nan, 5.0)
    readings = omd.Readings.from_arrays(
        FS, HOP, start=[0], gap=False, id=ids, frequency=figures, amplitude=figures, band=1, rpm=[900, np.nan]
    )
    topic, header, (data,) = next(published("readings/", readings))
    arrays = arrays_in(header, data)
    assert (header["places"], arrays["id"].tolist()) == (4, [[[7, 9], [8, -1]]])
    np.testing.assert_array_equal(arrays["frequency"], [[[5, 5], [5, np.nan]]])
    np.testing.assert_array_equal(arrays["rpm"], [[900, np.nan]])
    assert all(array.flags.aligned for array in arrays.values())
    assert decode("", [topic.encode(), json.dumps(header).encode(), data]).readings.rpm[0, 0] == 900


@pytest.mark.parametrize(("topic", "seq"), [("readings/", 10), ("summary/1/", HOPS), ("wave/0/", HOPS)])
def test_nothing_is_encoded_for_nobody_and_seq_still_counts(monkeypatch, topic, seq):
    readings = measured(HOPS, channels=2)
    with omd.Publisher(ANY_PORT) as publisher:
        with monkeypatch.context() as patch:
            for home, name in [(broadcast, "encode"), (packing, "arrays_of"), (omd.Readings, "frames")]:
                patch.delattr(home, name)
            publisher.publish(readings)
        with plain_subscriber(publisher.endpoint, topic) as messages:
            publisher.wait_for_subscriber(60)
            publisher.publish(readings)
            assert next(messages)[1]["seq"] == seq


@pytest.fixture(scope="module")
def good():
    _, header, (data,) = next(published("readings/", measured(4, channels=2)))
    return header, data


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("id", {"shape": [4, 2, 2**40]}),
        ("id", {"shape": [8]}),
        ("id", {"name": "other"}),
        ("start", {"dtype": "|O"}),
        ("start", {"offset": 2**50}),
        ("gap", {"shape": [2, 4]}),
        ("frequency", {"dtype": "<f4"}),
    ],
)
def test_arrays_that_do_not_fit_are_malformed(good, name, change):
    header, data = good
    layouts = [layout | change if layout["name"] == name else layout for layout in header["arrays"]]
    with pytest.raises(ValueError):
        decode("", [b"readings/", json.dumps(header | {"arrays": layouts}).encode(), data])


def test_an_array_that_a_later_release_adds_is_ignored(good):
    header, data = good
    later = [*header["arrays"], {"name": "phase", "dtype": "<c8", "shape": [2], "offset": 0}]
    message = decode("", [b"readings/", json.dumps(header | {"arrays": later}).encode(), data])
    assert list(message.readings.start) == [0, HOP, 2 * HOP, 3 * HOP]
