import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import omd_stream as omd
from tests.support import joined, rebuilt, stream, tone

FS = 1000
BANDS = [(300, 310), (0, 40), (100, 112)]
SET_UPS = [
    {"window": 256, "hop": 32, "bands": BANDS},
    {"window": 255, "hop": 23, "bands": BANDS, "latency": 40},
    {"window": 256, "hop": 16, "bands": BANDS[:2], "latency": 16},
    {"window": 200, "hop": 200, "bands": BANDS},
    {"window": 250, "hop": 33, "bands": [(low, low + 16) for low in (100, 200, 300, 400, 450)]},
    {"window": 257, "hop": 1, "bands": BANDS[:1]},
    {"window": 256, "hop": 32, "bands": BANDS, "basis": "fourier"},
    {"window": 256, "hop": 16},
    {"window": 250, "hop": 7, "latency": 20},
    {"window": 256, "hop": 256},
    {"window": 256, "hop": 32, "basis": "fourier"},
    {"window": 256, "hop": 32, "bands": BANDS[:2], "discover": True},
]


def signal(count=1500):
    noise = 0.01 * np.random.default_rng(3).standard_normal(count)
    return tone(105, FS, count) + tone(304.4, FS, count, 0.5) + noise


def content(frames):
    return [
        (
            frame.start,
            frame.gap,
            frame.residual.tolist(),
            [(m.id, m.band, m.frequency, m.amplitude, m.phase, m.samples.tolist()) for m in frame.modes],
        )
        for frame in frames
    ]


@pytest.mark.parametrize("set_up", SET_UPS)
@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 1500), max_size=12))
def test_blocks_make_no_difference(set_up, cuts):
    x = signal()
    x[900] = np.nan
    whole = stream(omd.Engine(FS, **set_up), x)
    engine = omd.Engine(FS, **set_up)
    pieces = [frame for block in np.split(x, sorted(cuts)) for frame in engine.push(block)] + engine.flush()
    assert content(pieces) == content(whole)


@pytest.mark.parametrize("set_up", SET_UPS)
@pytest.mark.parametrize("count", [1, 31, 200, 1001, 9000])
def test_frames_add_up_to_the_input(set_up, count):
    x = signal(count)
    frames = stream(omd.Engine(FS, **set_up), x)
    assert [frame.start for frame in frames] == list(range(0, count, set_up["hop"]))
    np.testing.assert_allclose(rebuilt(frames), x, atol=1e-12)


def test_nothing_in_gives_nothing_out():
    assert stream(omd.Engine(FS, 256, 32, BANDS, channels=2), []) == []


@pytest.mark.parametrize("latency", [32, 100, 144])
def test_a_frame_comes_after_exactly_the_latency(latency):
    engine = omd.Engine(FS, 256, 32, BANDS, latency=latency)
    assert engine.push(np.ones(latency - 1)) == []
    assert [frame.start for frame in engine.push([1])] == [0]


@pytest.mark.parametrize("set_up", SET_UPS)
def test_input_and_earlier_frames_stay_untouched(set_up):
    x = signal()
    engine = omd.Engine(FS, **set_up)
    frames = engine.push(x)
    before = content(frames)
    stream(engine, np.tile(x, 8))
    assert content(frames) == before
    np.testing.assert_array_equal(x, signal())


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("set_up", SET_UPS)
def test_channels_are_independent(set_up, threads):
    columns = np.stack([signal(), signal()[::-1], 3 * signal() ** 2], axis=1)
    frames = stream(omd.Engine(FS, **set_up, channels=3, threads=threads), columns)
    for channel in range(3):
        alone = stream(omd.Engine(FS, **set_up), columns[:, channel])
        assert content(frame for frame in frames if frame.channel == channel) == content(alone)


def test_engines_run_side_by_side():
    def run(_):
        return content(stream(omd.Engine(FS, 384, 48, BANDS), signal()))

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(run, range(8))
    assert others == [first] * 7


@pytest.mark.parametrize("kind", [np.int16, np.float32, ">f8"])
def test_any_real_type(kind):
    x = np.round(1000 * signal())
    engine = omd.Engine(FS, 256, 32, BANDS)
    assert content(stream(engine, x.astype(kind))) == content(stream(engine, x))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e300])
def test_a_bad_sample_is_a_gap_and_is_forgotten_a_window_later(bad):
    x = signal()
    engine = omd.Engine(FS, 256, 32, BANDS)
    clean = engine.push(x)
    engine.flush()
    x[600] = bad
    for frame, expected in zip(engine.push(x), clean, strict=True):
        end = frame.start + engine.latency
        assert frame.gap == (end - 256 <= 600 < end)
        assert np.isfinite(rebuilt([frame])).all()
        if not frame.gap:
            np.testing.assert_allclose(joined([frame], 2), joined([expected], 2), atol=1e-9)


@pytest.mark.parametrize("lost", [7, 500, 10**9])
def test_indices_stay_true_across_a_loss(lost):
    engine = omd.Engine(FS, 256, 32, BANDS)
    x = signal()
    frames = engine.push(x) + engine.skip(lost) + stream(engine, x)
    assert any(frame.gap for frame in frames)
    assert frames[-1].start + len(frames[-1].residual) == 3000 + lost
    settled = frames[-10]
    assert not settled.gap
    np.testing.assert_allclose(rebuilt([settled]), x[settled.start - 1500 - lost :][:32], atol=1e-12)
    assert settled.modes[2].frequency == pytest.approx(105, abs=0.05)


@pytest.mark.parametrize("set_up", SET_UPS)
def test_a_pickled_engine_goes_on_identically(set_up):
    x = np.stack([signal(), signal()[::-1]], axis=1)
    engine = omd.Engine(FS, **set_up, channels=2, threads=2)
    engine.push(x[:777])
    moved = pickle.loads(pickle.dumps(engine))
    assert content(stream(moved, x[777:])) == content(stream(engine, x[777:]))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bands": [(20, 10)]}, "reversed"),
        ({"bands": [(10, 10)]}, "empty"),
        ({"bands": [(400, 600)]}, "Nyquist"),
        ({"bands": (49, 51)}, "pair"),
        ({"window": 64, "hop": 65}, "longer than the window"),
        ({"hop": 0}, "hop"),
        ({"latency": 10}, "latency"),
        ({"basis": "wavelet"}, "slepian"),
        ({"near": 50}, "add discover"),
        ({"bands": None, "near": 501}, "Nyquist"),
        ({"bands": None, "max_modes": 0}, "max_modes"),
        ({"bands": None, "window": 16, "hop": 4}, "at least 32"),
        ({"fs": np.nan}, "sample rate"),
        ({"window": 2**24, "channels": 4096}, "limit of 1 GiB"),
    ],
)
def test_a_bad_set_up_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        omd.Engine(**({"fs": FS, "bands": BANDS} | arguments))


@pytest.mark.parametrize(
    ("block", "words"),
    [(np.zeros((2, 50)), "shape"), (np.zeros(50), "shape"), (np.zeros((5, 2), complex), "complex")],
)
def test_a_bad_block_is_refused(block, words):
    with pytest.raises(ValueError, match=words):
        omd.Engine(FS, 256, 32, BANDS, channels=2).push(block)


@pytest.mark.parametrize("name", ["bands", "window", "orders", "max_modes", "fs"])
def test_a_setting_cannot_be_assigned_later(name):
    engine = omd.Engine(FS, 256, 32, BANDS)
    with pytest.raises(AttributeError, match=f"make a new one with {name}="):
        setattr(engine, name, None)
    engine.label = "pump"


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_used_engine_with_threads_goes_on_in_a_forked_child():
    engine, x = omd.Engine(FS, 256, 32, BANDS, channels=2, threads=2), np.c_[signal(), signal()]
    engine.push(x)
    child = multiprocessing.get_context("fork").Process(target=engine.push, args=[x], daemon=True)
    child.start()
    child.join(20)
    assert child.exitcode == 0
