"""The contract of `process` and `flush`, for hum and whistles."""

import pickle

import numpy as np
import pytest

import omd_stream as omd
from tests.filtering.runs import aligned, delayed, in_blocks
from tests.filtering.scenes import hum, whistle

FS, COUNT = 2000, 7000
NOISE = 0.01 * np.random.default_rng(0).standard_normal(COUNT)
SOUND = NOISE + hum(FS, COUNT) + whistle(FS, COUNT, 777)
every_kind = pytest.mark.parametrize(
    "settings",
    [
        {"hum": 50},
        {"hum": "auto", "latency": 0},
        {"hum": 50, "whistle": True, "remove": [(900, 950)], "denoise": True},
        {"hum": [50, 60], "harmonics": "auto"},
        {"denoise": True},
    ],
    ids=["hum", "predicted", "all", "two hums", "noise"],
)


@every_kind
def test_the_blocks_do_not_matter_and_flush_starts_anew(settings):
    cleaner = omd.Filter(FS, **settings)
    whole = cleaner.process(SOUND)
    assert not whole[: cleaner.latency].any()
    assert len(cleaner.flush()) == cleaner.latency
    assert in_blocks(cleaner, SOUND, [0, 1, 7, 199, 200, 1] * 10) == pytest.approx(whole, abs=1e-12)


@every_kind
def test_a_pickled_filter_goes_on_the_same(settings):
    cleaner = omd.Filter(FS, **settings)
    cleaner.process(SOUND[:5001])
    copy = pickle.loads(pickle.dumps(cleaner))
    assert np.array_equal(aligned(copy, SOUND), aligned(cleaner, SOUND))


@pytest.mark.parametrize("count", [0, 1, 30])
def test_a_scrap_passes(count):
    assert np.array_equal(aligned(omd.Filter(FS, hum=50, whistle=True), NOISE[:count]), NOISE[:count])


@pytest.mark.parametrize("latency", [0, 1, 333, 9000])
def test_the_delay_is_the_latency_asked_for(latency):
    cleaner, noise = omd.Filter(FS, hum=50, whistle=True, latency=latency), np.tile(NOISE, 2)[:10000]
    assert cleaner.latency == latency
    assert np.std(cleaner.process(noise) - delayed(noise, latency)) < 0.1 * noise.std()


def test_each_channel_has_its_own_hum():
    both = np.column_stack([NOISE + hum(FS, COUNT), NOISE + hum(FS, COUNT, 1, nominal=60)])
    found = aligned(omd.Filter(FS, hum="auto", channels=2), both)
    assert np.array_equal(found[:, 1], aligned(omd.Filter(FS, hum="auto"), both[:, 1]))
    assert np.std(found - NOISE[:, None]) < NOISE.std()


@pytest.mark.parametrize("settings", [{"hum": 50}, {"remove": [(49, 51)], "window": 512}])
def test_a_masked_sample_is_missing(settings):
    masked = np.ma.masked_greater(np.where(np.arange(COUNT) % 2000 == 999, 1e6, SOUND), 100)
    found, expected = (aligned(omd.Filter(FS, **settings), x) for x in (masked, masked.filled(np.nan)))
    assert np.array_equal(found, expected)
    assert np.abs(found).max() < 10


@pytest.mark.parametrize(
    "settings", [{"hum": "auto", "harmonics": "auto"}, {"whistle": True, "denoise": True}]
)
def test_no_level_that_a_float_can_hold_is_an_error(settings):
    """From the largest sample to the smallest and back, with a rest where the squares are subnormal."""
    exponents = np.interp(np.arange(COUNT), [0, 2000, 4000, 5000, COUNT], [99, -160, -160, -323, 99])
    samples = SOUND * 10.0**exponents
    with np.errstate(over="raise", divide="raise", invalid="raise"):
        found = aligned(omd.Filter(FS // 2, **settings), samples)
    assert np.abs(found).max() < 2 * np.abs(samples).max()


def test_tones_names_what_is_taken_out():
    time = np.arange(COUNT) / FS
    lines = {50.1: 1.0, 150.3: 0.4, 777.0: 0.2}
    samples = NOISE + sum(size * np.sin(2 * np.pi * hertz * time) for hertz, size in lines.items())
    cleaner = omd.Filter(FS, hum="auto", whistle=True, latency=0, channels=2)
    assert cleaner.tones == []
    cleaner.process(np.column_stack([NOISE, samples]))
    tones = cleaner.tones
    assert [(t.kind, t.harmonic, t.channel) for t in tones] == [
        ("hum", 1, 1),
        ("hum", 3, 1),
        ("whistle", 1, 1),
    ]
    assert [t.frequency for t in tones] == pytest.approx(list(lines), abs=0.05)
    assert [t.amplitude for t in tones] == pytest.approx(list(lines.values()), rel=0.02)
    cleaner.flush()
    assert cleaner.tones == tones
    cleaner.process(np.zeros((1, 2)))
    assert cleaner.tones == []


def test_the_state_does_not_grow():
    cleaner, sizes = omd.Filter(FS, hum=50, whistle=True), []
    for _ in range(3):
        cleaner.process(SOUND)
        sizes.append(len(pickle.dumps(cleaner)))
    assert sizes[-1] < 1.2 * sizes[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"hum": "mains"}, "or 'auto'"),
        ({"hum": 50, "latency": -1}, "latency must be"),
        ({"hum": 50, "latency": 2**24, "channels": 64}, "memory"),
        ({"hum": []}, "from 1 to 8"),
        ({"hum": [50, "auto"]}, "hum must be"),
        ({"hum": 50, "harmonics": "all"}, "or 'auto'"),
        ({"whistle": True, "shared": True}, "give hum too"),
        ({"denoise": 0.5}, "True or False"),
        ({"hum": 50, "denoise": True, "latency": 0}, "at least 15 samples"),
        ({"whistle": 1000}, "True or False"),
        ({"whistle": True, "keep": [(1, 2)]}, "chain two filters"),
        ({"hum": 50, "remove": [(100, 200)], "latency": 0}, "the bands take a latency"),
    ],
)
def test_a_bad_set_up_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        omd.Filter(FS, **arguments)
