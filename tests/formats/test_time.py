"""The rate that a time column gives, and when it must not be trusted."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

import omd_stream as omd
from omd_stream.formats.timebase.clock import Clock
from tests.formats.tables import SIGNAL, assert_signal, rows, saved

pytestmark = pytest.mark.filterwarnings("error")

EVEN = np.arange(2000) / 100
JITTER = np.random.default_rng(1).uniform(-1, 1, len(EVEN)) / 100


def timed(folder, times, form="", heading="time (s)"):
    return saved(folder, f"{heading},a\n" + "".join(f"{t:{form}},{i % 7}.5\n" for i, t in enumerate(times)))


@pytest.mark.parametrize(
    ("times", "form", "rate"),
    [
        (EVEN + 0.3 * JITTER, "", 100),
        (EVEN + 0.025 * (np.arange(2000) == 700), "", 100),  # One row is stamped late, after the next two.
        (np.arange(2000) / 48000, ".5f", 48000),
        (np.arange(2000) / 700, ".3f", 700),
        (np.arange(2000) / 1024, ".3f", 1024),
        (np.arange(-1000, 1000) * 2e-9 - 7e-6, ".2e", 5e8),
        (9.9 + np.arange(9000) / 44100, "g", 44100),
        (np.floor(EVEN + 0.93), "", 100),
        (EVEN[:2], "", 100),
    ],
    ids=[
        "jitter",
        "late",
        "5 places",
        "700 Hz in ms",
        "1024 Hz in ms",
        "3 digits",
        "%g",
        "whole seconds",
        "two",
    ],
)
def test_jitter_and_rounding_are_not_holes(tmp_path, times, form, rate):
    recording = omd.read(timed(tmp_path, np.maximum.accumulate(times), form))
    assert recording.sample_rate == pytest.approx(rate, rel=3e-4)
    assert recording.samples.shape == (len(times), 1)


def stalled(at, rows, catching_up):
    """How late each row is stamped, if the host stops for so many rows and then gains so much on each."""
    since = np.arange(len(EVEN)) - at
    return np.where(since < 0, 0, np.maximum(rows - catching_up * since, 0)) / 100


@pytest.mark.parametrize("jitter", [0, 0.1])
@pytest.mark.parametrize(
    "late",
    [
        stalled(700, 30, 0.98),
        stalled(700, 300, 1),
        stalled(700, 300, 0.9),
        stalled(300, 20, 0.1),
        stalled(900, 4, 0.05),
        stalled(200, 50, 0.5) + stalled(800, 80, 0.5) + stalled(1400, 60, 0.5),
        -stalled(700, 100, 0.95)[::-1],
    ],
    ids=["brief", "at once", "long", "slowly", "slight", "often", "the clock hangs"],
)
def test_a_stall_that_is_caught_up_loses_no_row(tmp_path, late, jitter):
    recording = omd.read(timed(tmp_path, np.maximum.accumulate(EVEN + late + jitter * JITTER), ".4f"))
    assert recording.samples.shape == (2000, 1) and recording.sample_rate == pytest.approx(100, rel=1e-4)


def test_rows_that_are_lost_after_a_stall_still_count(tmp_path):
    with pytest.warns(match=r"\(row 1000\); 30 lost"):
        omd.read(timed(tmp_path, np.delete(EVEN + stalled(700, 40, 0.5), np.r_[1000:1030])))


@pytest.mark.parametrize("name", ["Packet number", "seq", "Frame", "PacketID", "Sample"])
@pytest.mark.parametrize("steps", [[1, 2], [1, 1, 3, 2, 1, 4, 2], [7, 8, 8]], ids=str)
def test_a_number_that_steps_unevenly_is_neither_time_nor_a_channel(tmp_path, name, steps):
    path = timed(tmp_path, 115 + np.cumsum(np.resize(steps, 2000)), heading=name)
    with warnings.catch_warnings(action="ignore"):
        with pytest.raises(ValueError, match="--rate"):
            omd.read(path)
        np.testing.assert_array_equal(omd.read(path, 256).samples, np.arange(2000)[:, None] % 7 + 0.5)


@pytest.mark.parametrize(
    ("times", "lost"),
    [
        (EVEN, [900]),
        (EVEN, [1]),
        (EVEN, [1998]),
        (EVEN[:8], [4]),
        (EVEN + 0.1 * JITTER, [900]),
        (EVEN + 0.1 * JITTER, [17, 300, 301, 302, 310, 1500]),
        (EVEN, np.r_[400:450, 1200:1230]),
        (EVEN, np.unique(np.random.default_rng(2).integers(30, 1990, 50))),
    ],
)
def test_a_few_lost_rows_are_nan_in_their_places(tmp_path, times, lost):
    signal = np.arange(len(times)) % 7 + 0.5
    text = "".join(f"{t},{x}\n" for t, x in np.delete(np.column_stack([times, signal]), lost, axis=0))
    path = saved(tmp_path, "time (s),a\n" + text)
    with pytest.warns(match=rf"\(row {lost[0]}\); {len(lost)} lost row"):
        recording = omd.read(path)
    signal[lost] = np.nan
    np.testing.assert_array_equal(recording.samples[:, 0], signal)
    assert recording.sample_rate == pytest.approx(100, rel=1e-4)
    with pytest.warns(match="evenly spaced"):
        assert len(omd.read(path, 100).samples) == len(times) - len(lost)


@pytest.mark.parametrize(
    ("times", "problem"),
    [
        (np.delete(EVEN, np.r_[500:600, 605:700]), "hole of about 100"),
        (np.delete(np.floor(EVEN), np.s_[500:800]), "hole"),
        (np.tile(EVEN[:500], 2), "backwards after 4.99"),
        (EVEN[::-1], "backwards"),
        (np.concatenate([EVEN[:1000], 10 + 0.7 * EVEN[:1000]]), "strays"),
    ],
)
def test_uneven_time_is_refused_until_a_rate_is_given(tmp_path, times, problem):
    path = timed(tmp_path, times)
    with pytest.raises(ValueError, match=f"{problem}.*--rate.*sample_rate="):
        omd.read(path)
    with pytest.warns(match=problem):
        assert omd.read(path, 100).samples.shape == (len(times), 1)


@pytest.mark.parametrize("size", [1, 7, 64, 5000])
def test_a_hole_is_found_wherever_blocks_end(size):
    times, clock = np.delete(EVEN[:300], 128), Clock()
    for start in range(0, len(times), size):
        clock.add(times[start : start + size])
    assert clock.timing.holes == ((128, 1),)


@pytest.mark.parametrize("period", [16, 256, 10**9])
def test_a_row_counter_shows_holes_too(tmp_path, period):
    signal = np.tile(SIGNAL, (5, 1))
    lines = rows(lambda i, a, b, **_: f"{i % period},{a},{b}", signal).splitlines(keepends=True)
    del lines[61:66]
    signal[61:66] = np.nan
    with pytest.warns(match="'sample' has a hole of about 5"):
        assert_signal(omd.read(saved(tmp_path, "sample,a,b\n" + "".join(lines)), 1000), signal)


def arrivals(packet, count=3000, rate=250):
    """Each packet is stamped as it comes in, a little late, and its rows within microseconds."""
    row = np.arange(count)
    delays = np.random.default_rng(packet).uniform(0, 0.3 * packet / rate, count)[row // packet]
    return (row // packet + 1) * packet / rate + delays + row % packet * 2e-5


@pytest.mark.parametrize("form", [".6f", ".3f"])
@pytest.mark.parametrize("packet", [3, 12, 120])
def test_times_of_arrival_give_the_mean_rate_or_the_stated_one(tmp_path, packet, form):
    path = timed(tmp_path, arrivals(packet), form, "# Sample rate: 250 Hz\ntime (s)")
    recording = omd.read(path)
    assert (recording.sample_rate, recording.samples.shape) == (pytest.approx(250, rel=3e-3), (3000, 1))
    with warnings.catch_warnings(action="ignore"):
        recording = omd.read(timed(tmp_path, arrivals(packet), form))
    assert (recording.sample_rate, recording.samples.shape) == (pytest.approx(250, rel=3e-3), (3000, 1))


def test_recordings_with_pauses_are_no_packets(tmp_path):
    row = np.arange(3000)
    with pytest.raises(ValueError, match=r"bursts of about 500 rows.*a burst has 1000 Hz"):
        omd.read(timed(tmp_path, row / 1000 + row // 500 * 60))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%SZ", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S", "%H:%M:%S"],
)
def test_stamps_across_midnight(tmp_path, form):
    times = [datetime(2025, 3, 4, 23, 59) + timedelta(seconds=2 * i) for i in range(60)]
    assert omd.read(timed(tmp_path, times, form, "when")).sample_rate == 0.5


@pytest.mark.parametrize(
    ("times", "heading", "rate", "assumed"),
    [
        (10 * np.arange(99), "time", 0.1, "no unit"),
        (EVEN, "x", 100, "taken for time"),
        (45000 + np.arange(99) / 1440, "time", 1 / 60, "days"),
        (np.round(np.arange(2000) / 960, 3), "time", 960, "rounded"),
        (EVEN + 0.03 * np.sin(EVEN / 3), "time", 100, "strays"),
        (EVEN, "# fs = 500\ntime (s)", 100, "500 Hz"),
    ],
)
def test_assumptions_are_stated_with_the_flag(tmp_path, times, heading, rate, assumed):
    with pytest.warns(match=f"{assumed}.*--rate"):
        assert omd.read(timed(tmp_path, times, heading=heading)).sample_rate == pytest.approx(rate, rel=5e-3)


def test_an_unknown_unit_of_time_is_refused(tmp_path):
    path = timed(tmp_path, EVEN, heading="time (ticks)")
    with pytest.raises(ValueError, match=r"'ticks'.*--rate"):
        omd.read(path)
    assert omd.read(path, 5).names == ["a"]


@pytest.mark.parametrize("heading", ["", "x,y\n", "T,H\n"])
def test_a_signal_that_only_rises_is_still_a_channel(tmp_path, heading):
    signal = np.column_stack([np.sin(np.arange(40) / 30), np.cos(np.arange(40))])
    assert_signal(omd.read(saved(tmp_path, heading + rows("{a},{b}", signal)), 1000), signal)


@pytest.mark.parametrize("first", ["{t}", "{ms}", "{i}"])
def test_an_unnamed_axis_that_fits_the_given_rate_is_no_channel(tmp_path, first):
    assert_signal(omd.read(saved(tmp_path, rows(first + ",{a},{b}")), 1000))


@pytest.mark.parametrize(
    ("heading", "pattern"),
    [
        ("time (s),a1,time (s),a2", "{t},{a},{ms},{b}"),
        ("a1,time (s),a2,time (s)", "{a},{t},{b},{ms}"),
        ("t1 (s),t2 (s),a1,a2", "{t},{ms},{a},{b}"),
    ],
)
def test_channels_with_their_own_rates_must_be_chosen(tmp_path, heading, pattern):
    path = saved(tmp_path, f"{heading}\n{rows(pattern)}")
    with pytest.raises(ValueError, match=r"'a1' \(120 samples at 1000 Hz\).*'a2'.* 1 Hz.*--channel"):
        omd.read(path)
    assert omd.read(path, channels=["a2"]).sample_rate == 1
