import resource

import numpy as np
import pytest
import soundfile

import omd_stream as omd
from omd_stream.sinks.files import open_file, wav_header
from omd_stream.sinks.sink import Signal, float32

STEREO = Signal(8000, ["left", "=right"])
SAMPLES = np.random.default_rng(0).uniform(-1, 1, (500, 2))


def write(path, signal=STEREO, samples=SAMPLES):
    sink = open_file(str(path), None, signal)
    sink.write(samples[:100])
    sink.write(samples[100:])
    sink.close()
    return sink


@pytest.mark.parametrize("name", ["a.wav", "a.FLAC", "a.csv"])
def test_a_file_reads_back(tmp_path, name):
    write(tmp_path / name)
    recording = omd.read(tmp_path / name)
    assert recording.sample_rate == pytest.approx(8000)
    assert recording.samples == pytest.approx(SAMPLES, abs=2e-7)


def test_raw_is_interleaved_float32(tmp_path):
    write(tmp_path / "a.raw")
    assert np.array_equal(np.fromfile(tmp_path / "a.raw", "<f4"), SAMPLES.astype("f4").ravel())


def test_csv_takes_any_rate_and_keeps_names_as_text(tmp_path):
    signal = Signal(99.74, STEREO.names)
    with pytest.raises(ValueError, match=r"99\.74 Hz: write \.csv"):
        write(tmp_path / "a.wav", signal)
    assert not (tmp_path / "a.wav").exists()
    write(tmp_path / "a.csv", signal)
    assert (tmp_path / "a.csv").read_text().startswith("time,left,'=right\n")
    assert omd.read(tmp_path / "a.csv").sample_rate == pytest.approx(99.74)


def test_a_csv_header_cannot_steer_a_terminal(tmp_path):
    write(tmp_path / "a.csv", Signal(8000, ["\x1b[2Jleft", "two\nlines"]))
    assert (tmp_path / "a.csv").read_text().startswith("time,\\x1b[2Jleft,two\\nlines\n")


def test_flac_counts_what_it_clips(tmp_path):
    sink = write(tmp_path / "a.flac", samples=2 * SAMPLES)
    assert sink.counts() == {"samples clipped": np.sum(np.abs(SAMPLES) > 0.5)}
    assert soundfile.read(tmp_path / "a.flac")[0] == pytest.approx(np.clip(2 * SAMPLES, -1, 1), abs=2e-7)


def test_a_wav_is_valid_before_it_is_closed_and_after_the_disk_fills(tmp_path):
    sink = open_file(str(tmp_path / "a.wav"), None, STEREO)
    sink.write(SAMPLES)
    assert soundfile.info(tmp_path / "a.wav").frames == 500
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5001, limits[1]))
    try:
        with pytest.raises(OSError, match=r"a\.wav"):
            sink.write(SAMPLES)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    sink.close()
    assert (tmp_path / "a.wav").read_bytes() == wav_header(STEREO, 500) + float32(SAMPLES)


@pytest.mark.parametrize(("count", "kind"), [(2**29 - 100, "WAV"), (2**29 + 100, "RF64")])
def test_a_wav_stays_valid_past_4_gib(tmp_path, count, kind):
    path = tmp_path / "sparse.wav"
    with path.open("wb") as file:
        file.write(wav_header(STEREO, count))
        file.seek(len(wav_header(STEREO, 0)) + 8 * (count - len(SAMPLES)))
        file.write(float32(SAMPLES))
    assert (soundfile.info(path).format, soundfile.info(path).frames) == (kind, count)
    assert soundfile.read(path, start=-500)[0] == pytest.approx(SAMPLES, abs=1e-7)
    path.unlink()


def test_an_unknown_suffix_names_the_choices(tmp_path):
    with pytest.raises(ValueError, match=r"\.wav, \.flac"):
        write(tmp_path / "a.xyz")
