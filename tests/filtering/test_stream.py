"""The contract of `process` and `flush`, for fixed bands and for found modes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import omd_stream as omd
from tests.filtering.runs import aligned, delayed, in_blocks
from tests.support import tone

FS, BANDS = 8000, [(900, 1100), (1000, 1200), (3000, 4000)]
both_kinds = pytest.mark.parametrize("follow", [False, True])


def sound(count, seed=0):
    return 3 + tone(1003.7, FS, count) + 0.1 * np.random.default_rng(seed).standard_normal(count)


@both_kinds
@pytest.mark.parametrize(("window", "hop"), [(256, 64), (255, 1), (300, 300)])
@pytest.mark.parametrize("size", [1, 7, 64, 1000])
def test_keep_and_remove_add_up_to_the_input_delayed_by_latency(follow, window, hop, size):
    x = sound(1100)
    keep, remove = (omd.Filter(FS, window, hop, follow=follow, **{way: BANDS}) for way in ("keep", "remove"))
    kept, left = (in_blocks(part, x, [size] * (len(x) // size)) for part in (keep, remove))
    assert kept + left == pytest.approx(delayed(x, keep.latency), abs=1e-12)
    assert not kept[: keep.latency].any()
    # The sum alone would not show a kept part that is late.
    assert kept[-300:] == pytest.approx(delayed(tone(1003.7, FS, len(x)), keep.latency)[-300:], abs=0.3)


@settings(max_examples=25)
@given(
    window=st.sampled_from([5, 200, 4096, 20000]),
    sizes=st.lists(st.one_of(st.integers(0, 40), st.integers(0, 800), st.integers(0, 30000)), max_size=30),
)
def test_any_cutting_gives_the_convolution_with_the_impulse_response(window, sizes):
    filter = omd.Filter(FS, window, keep=BANDS)
    taps = filter.process(np.eye(1, 2 * window, window)[0])[window:]
    filter.flush()
    x = np.concatenate([np.zeros(window), sound(150_000)])
    found = in_blocks(filter, x, [window, *sizes])
    assert np.abs(found - signal.fftconvolve(x, taps)[: len(x)]).max() < 1e-11


@both_kinds
def test_channels_are_independent_however_they_are_cut(follow):
    x = np.column_stack([sound(6000), -50 * sound(6000, seed=1)[::-1]])
    untouched = x.copy()
    found = in_blocks(omd.Filter(FS, 2048, remove=BANDS, channels=2, follow=follow), x, [0, 1, 30] * 100)
    for channel in range(2):
        alone = omd.Filter(FS, 2048, remove=BANDS, follow=follow).process(x[:, channel])
        assert np.abs(found[:, channel] - alone).max() < 1e-10
    assert np.array_equal(x, untouched)


@both_kinds
@pytest.mark.parametrize("count", [0, 1, 100, 2000])
def test_flush_gives_the_rest_and_starts_anew(follow, count):
    x = sound(count)
    keep, remove = (omd.Filter(FS, 512, follow=follow, **{way: BANDS}) for way in ("keep", "remove"))
    kept = aligned(keep, x)
    assert kept + aligned(remove, x) == pytest.approx(x, abs=1e-12)
    assert aligned(keep, x) == pytest.approx(kept, abs=1e-12)


@both_kinds
@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e308])
def test_a_bad_sample_is_forgotten_within_a_window(follow, bad):
    x = sound(4000)
    spoiled = x.copy()
    spoiled[[0, 1500, 1501]] = bad
    clean, found = (omd.Filter(FS, 512, remove=BANDS, follow=follow).process(y) for y in (x, spoiled))
    assert np.isfinite(found).all()
    assert found[1502 + 512 :] == pytest.approx(clean[1502 + 512 :], abs=0.05 if follow else 1e-12)


@both_kinds
def test_a_pickled_filter_goes_on_the_same(follow):
    x, filter = sound(9000), omd.Filter(FS, remove=BANDS, follow=follow)
    in_blocks(filter, x[:5000], [4900, 50])
    copy = pickle.loads(pickle.dumps(filter))
    assert np.array_equal(in_blocks(copy, x[5000:], [9, 9]), in_blocks(filter, x[5000:], [9, 9]))


def test_integers_and_lists_are_taken():
    counts = (1000 * sound(600)).astype(np.int16)
    results = [omd.Filter(FS, 128, keep=BANDS).process(x) for x in (counts, list(counts), counts * 1.0)]
    assert all(np.array_equal(result, results[-1]) for result in results[:-1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "say what to filter"),
        ({"keep": BANDS, "remove": BANDS}, "chain two filters"),
        ({"keep": BANDS, "hum": 50}, "chain two filters"),
        ({"remove": (49, 51)}, "looks like"),
        ({"remove": [(51, 49)]}, "reversed"),
        ({"keep": [(100, 5000)]}, "Nyquist"),
        ({"keep": []}, "from 1 to"),
        ({"hum": 0}, "hum must be"),
        ({"hum": 50, "harmonics": 0}, "harmonics must be"),
        ({"keep": BANDS, "window": 64, "hop": 65}, "longer than the window"),
        ({"keep": BANDS, "window": 2**24}, "memory"),
        ({"keep": BANDS, "follow": True, "max_modes": 0}, "max_modes"),
    ],
)
def test_a_bad_set_up_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        omd.Filter(FS, **arguments)


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="channels="):
        omd.Filter(FS, keep=BANDS).process(np.zeros((10, 2)))
