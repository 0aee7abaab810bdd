"""Sound files, whole, cut short, and longer than they say."""

import io
import struct
from itertools import repeat

import av
import numpy as np
import pytest
import soundfile

import omd_stream as omd
from omd_stream.formats.wav import Pcm, read_wav_header, wav_blocks
from tests.formats.tables import saved
from tests.support import relative_error, tone

pytestmark = pytest.mark.filterwarnings("error")

STEREO = np.column_stack([tone(440, 48000, 96000, 0.5), tone(1250, 48000, 96000, 0.25)])


@pytest.mark.parametrize("format", sorted(set(soundfile.available_formats()) - {"RAW", "SD2"}))
def test_all_that_soundfile_writes(tmp_path, format):
    soundfile.write(tmp_path / "run", tone(440, 8000, 8000, 0.5), 8000, format=format)
    expected, rate = soundfile.read(tmp_path / "run", always_2d=True)
    recording = omd.read(tmp_path / "run")
    assert recording.sample_rate == rate
    np.testing.assert_allclose(recording.samples, expected, atol=1e-6)


@pytest.mark.parametrize("format", ["WAV", "RF64", "W64", "AIFF", "AU", "FLAC", "OGG", "MP3"])
def test_truncated_audio(tmp_path, format):
    soundfile.write(
        tmp_path / "run", np.random.default_rng(0).uniform(-0.5, 0.5, 60000), 44100, format=format
    )
    whole = (tmp_path / "run").read_bytes()
    with pytest.warns(match="run.csv: the file is truncated"):
        samples = omd.read(saved(tmp_path, whole[: len(whole) * 2 // 3])).samples[:, 0]
    assert 15000 < len(samples) < 45000
    np.testing.assert_allclose(samples, soundfile.read(tmp_path / "run")[0][: len(samples)], atol=1e-6)


def wav_bytes(folder, subtype="PCM_16", **options):
    soundfile.write(folder / "whole.wav", STEREO[:4001], 48000, subtype, **options)
    return (folder / "whole.wav").read_bytes(), soundfile.read(folder / "whole.wav")[0]


def stating(wav, size):
    start = wav.index(b"data") + 8
    sizes = struct.pack("<I", min(size + start - 8, 2**32 - 1)), struct.pack("<I", size)
    return wav[:4] + sizes[0] + wav[8 : start - 4] + sizes[1] + wav[start:]


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"])
@pytest.mark.parametrize("options", [{}, {"format": "WAVEX"}, {"format": "RF64"}, {"endian": "BIG"}], ids=str)
def test_wav_is_read_as_libsndfile_reads_it(tmp_path, subtype, options):
    wav, expected = wav_bytes(tmp_path, subtype, **options)
    np.testing.assert_array_equal(omd.read(saved(tmp_path, wav)).samples, expected)


@pytest.mark.parametrize("size", [0, 6, 4800])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_wav_whose_writer_was_killed(tmp_path, subtype, size):
    wav, expected = wav_bytes(tmp_path, subtype)
    with pytest.warns(match="never finished"):
        np.testing.assert_array_equal(omd.read(saved(tmp_path, stating(wav, size))).samples, expected)


@pytest.mark.parametrize(
    "tail", [b"LIST\4\0\0\0INFO", b"cue \4\0\0\0\0\0\0\0", b"TAG" + b"x" * 125, bytes(512)]
)
def test_tags_and_padding_are_no_samples(tmp_path, tail):
    wav, expected = wav_bytes(tmp_path)
    np.testing.assert_array_equal(omd.read(saved(tmp_path, wav + tail)).samples, expected)


def test_other_sound_that_outlasts_its_header_brings_a_warning(tmp_path):
    with pytest.warns(match="what follows is left out"):
        omd.read(saved(tmp_path, stating(wav_bytes(tmp_path, "ULAW")[0], 4800)))


@pytest.mark.parametrize(
    "size", [4800, 0x7FFFF000, 2**32 - 1], ids=["wrapped", "sox's unknown", "our unknown"]
)
def test_a_piped_wav_goes_on_past_4_gib(tmp_path, size, monkeypatch):
    header = read_wav_header(io.BytesIO(stating(wav_bytes(tmp_path)[0], size)).read)
    monkeypatch.setattr(Pcm, "decode", lambda _, data: data)
    assert sum(map(len, wav_blocks(header, repeat(b"\1" * 2**20, 9000)))) == 9000 * 2**20


def test_a_size_that_wrapped_around_ends_at_the_chunk_after_it(tmp_path, monkeypatch):
    monkeypatch.setattr("omd_stream.formats.wav._WRAP", 2**13)
    wav, expected = wav_bytes(tmp_path)
    with pytest.warns(match="understates"):
        recording = omd.read(saved(tmp_path, stating(wav, 4 * len(expected) - 2**13) + b"LIST\4\0\0\0INFO"))
    np.testing.assert_array_equal(recording.samples, expected)


def encoded(path, codec, signal=STEREO, rate=48000, options=None, **settings):
    layout = {1: "mono", 2: "stereo"}[signal.shape[1]]
    with av.open(str(path), "w", options=options) as container:
        track = container.add_stream(codec, rate, layout=layout, **settings)
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(signal.T, np.float32), "fltp", layout)
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*track.encode(frame), *track.encode(None)])
    return path


def assert_tones(recording):
    assert recording.sample_rate == 48000 and 0 <= len(recording.samples) - len(STEREO) + 2048 < 4500
    spectra = np.abs(np.fft.rfft(recording.samples[24000:72000], axis=0)) / 24000
    assert relative_error(spectra[[440, 1250], [0, 1]], [0.5, 0.25]) < 0.05


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("memo.m4a", "aac", None),
        ("lossless.m4a", "alac", None),
        ("fragments.mp4", "aac", {"movflags": "frag_keyframe+empty_moov"}),
        ("memo.aac", "aac", None),
        ("memo.webm", "libopus", None),
        ("browser.webm", "libopus", {"live": "1"}),
    ],
)
def test_what_phones_and_browsers_record(tmp_path, name, codec, options):
    assert_tones(omd.read(encoded(tmp_path / name, codec, options=options).rename(tmp_path / "a: b")))


def test_phone_recordings_that_were_cut(tmp_path):
    webm = encoded(tmp_path / "memo.webm", "libopus").read_bytes()
    with pytest.warns(match="truncated"):
        assert 30000 < len(omd.read(saved(tmp_path, webm[: len(webm) // 2])).samples) < 60000
    m4a = encoded(tmp_path / "memo.m4a", "aac").read_bytes()
    with pytest.raises(ValueError, match="never finished"):
        omd.read(saved(tmp_path, m4a[: len(m4a) // 2]))


@pytest.mark.parametrize(("name", "packets"), [("a.m4a", [40]), ("a.m4a", [20, 21, 60]), ("a.mka", [40])])
def test_a_bad_packet_is_a_gap_in_its_place(tmp_path, name, packets):
    path = encoded(tmp_path / name, "aac")
    whole, content = omd.read(path).samples, path.read_bytes()
    with av.open(str(path)) as container:
        payloads = list(map(bytes, container.demux()))
    for payload in (payloads[index] for index in packets):
        content = content.replace(payload, b"\x21\xff" + b"\xff" * (len(payload) - 2))
    with pytest.warns(match="damaged, and are read as NaN"):
        samples = omd.read(saved(tmp_path, content)).samples
    assert samples.shape == whole.shape and np.isnan(samples[:, 0]).sum() == 1024 * len(packets)
    np.testing.assert_allclose(samples[-20000:], whole[-20000:], atol=0.05)  # AAC makes up some noise.


def test_a_tag_in_another_encoding_does_no_harm(tmp_path):
    content = encoded(tmp_path / "memo.webm", "libopus").read_bytes()
    assert_tones(omd.read(saved(tmp_path, content.replace(b"Lavf", b"\xe9\xe8\xff\xe0"))))


@pytest.mark.parametrize("loud", ["first", "last"])
def test_a_variable_rate_mp3_with_no_summary_is_read_whole(tmp_path, loud):
    signal = np.zeros((88200, 1))
    signal[:9000, 0] = np.random.default_rng(0).uniform(-0.5, 0.5, 9000)
    signal = (signal if loud == "first" else signal[::-1]) + tone(440, 44100, 88200, 0.1)[:, None]
    soundfile.write(tmp_path / "run.mp3", signal, 44100, bitrate_mode="VARIABLE", compression_level=0.2)
    whole = (tmp_path / "run.mp3").read_bytes()
    bare = whole[whole.index(whole[:2], 100) :]
    assert b"Xing" in whole and b"Xing" not in bare
    samples = omd.read(saved(tmp_path, bare)).samples[:, 0]
    assert 0 <= len(samples) - 88200 < 2400
    assert np.abs(np.fft.rfft(samples[20000:64100]))[440] / 22050 == pytest.approx(0.1, rel=0.02)
    assert 0 <= len(omd.read(saved(tmp_path, 3 * whole)).samples) - 3 * 88200 < 3 * 3600
