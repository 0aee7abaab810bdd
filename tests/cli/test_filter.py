import contextlib
import logging
import os
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
import soundfile
import zmq
from scipy.signal import correlate

import omd_stream as omd
from omd_stream.config.loading import load_config, override
from omd_stream.daemon.filter_service import FilterService
from tests.filtering.scenes import hum, score, speech
from tests.support import COMMAND, ROOT, cli, decibels, free_endpoint, program, relative_error, tone

FS = 8000
NOTE = tone(1234.5, FS, 3 * FS, 0.4)
SETTLED = slice(FS // 2, -FS // 2)


@pytest.fixture
def noisy(tmp_path):
    path = tmp_path / "noisy.wav"
    soundfile.write(
        path, NOTE + tone(50.2, FS, len(NOTE), 0.3) + tone(150.6, FS, len(NOTE), 0.2), FS, "FLOAT"
    )
    return path


def serve(source, config="hum-removal", filter=None, **output):
    config = load_config(ROOT / "configs" / f"{config}.toml")
    override(config.source, name=str(source))
    override(config.filter, **filter or {})
    override(config.output, **output)
    with FilterService(config, threading.Event()) as service:
        service.run()


def assert_is_the_note(samples):
    assert len(samples) == len(NOTE)
    assert decibels(relative_error(samples[SETTLED], NOTE[SETTLED])) < -65


@pytest.mark.parametrize(
    ("config", "filter"),
    [("hum-removal", {}), ("band-pass", {}), ("hum-removal", {"follow": True})],
)
def test_the_shipped_configs_clean_a_file_and_keep_its_length_and_alignment(noisy, tmp_path, config, filter):
    serve(noisy, config, filter, name=str(tmp_path / "clean.wav"))
    assert_is_the_note(soundfile.read(tmp_path / "clean.wav")[0])


@pytest.mark.parametrize(
    ("level", "found"), [(0.1, r"hum at (60\.1\d) Hz: took out (\S+) RMS"), (0, "no hum")]
)
def test_the_log_gives_the_frequency_and_what_was_taken_out(tmp_path, caplog, level, found):
    soundfile.write(tmp_path / "in.wav", NOTE + tone(120.3, FS, len(NOTE), level), FS, "FLOAT")
    with caplog.at_level(logging.INFO, "omd_stream"):
        serve(tmp_path / "in.wav", filter={"hum": "auto"}, name=str(tmp_path / "out.wav"))
    told = re.search(f"in all, {found}", caplog.text)
    assert list(map(float, told.groups())) == pytest.approx([60.15, level / 2**0.5] * bool(level), rel=0.003)


def test_the_flags_take_two_hums_and_noise_out_of_all_channels(tmp_path):
    rng, count = np.random.default_rng(0), 4 * FS
    buzz = hum(FS, count, harmonics=18) + hum(FS, count, 1, nominal=60, harmonics=3)
    soundfile.write(tmp_path / "in.wav", np.outer(buzz, [0.1, -0.05]) + rng.normal(0, 0.01, (count, 2)), FS)
    flags = ["--hum", 50, "--hum", 60, "--shared", "--denoise", "--output", tmp_path / "out.wav"]
    log = cli("filter", tmp_path / "in.wav", *flags).stderr
    assert re.search(r"in all, hum at (49\.|50\.)\d+, (59\.|60\.)\d+ Hz", log)
    assert soundfile.read(tmp_path / "out.wav")[0][2 * FS :].std() < 0.01 / 3


def test_between_pipes_each_block_comes_out_as_it_goes_in(launch):
    arguments = ["--source", "-", "--format", "float32", "--rate", FS, "--hum", 50, "--whistle"]
    process = launch("filter", *arguments, "-o", "-", "--output-format", "float32", stdin=subprocess.PIPE)
    for block in (NOTE + tone(50.2, FS, len(NOTE), 0.3))[:FS].astype("<f4").reshape(10, -1):
        process.stdin.buffer.write(block.tobytes())
        process.stdin.flush()
        last = np.frombuffer(process.stdout.buffer.read(block.nbytes), "<f4")
    assert score(last, NOTE[FS - len(last) : FS]) > 50
    assert "delay 0 samples" in process.communicate()[1]


def test_a_config_names_its_output_from_its_own_folder(tmp_path):
    (tmp_path / "c.toml").write_text('[output]\nname = "clean.wav"')
    assert load_config(tmp_path / "c.toml").output.name == str(tmp_path / "clean.wav")


def test_it_sits_in_a_pipe_that_sox_reads(noisy):
    with noisy.open("rb") as file:
        arguments = ["filter", "--source", "-", "--keep", "500:inf", "--output", "-"]
        with subprocess.Popen([*COMMAND, *arguments], stdin=file, stdout=subprocess.PIPE) as process:
            raw = subprocess.check_output([program("sox"), "-", "-t", "f32", "-"], stdin=process.stdout)
    assert process.returncode == 0
    assert_is_the_note(np.frombuffer(raw, np.float32))


def test_a_plain_subscriber_gets_raw_float32(noisy):
    endpoint, received = free_endpoint(), b""
    with ThreadPoolExecutor() as pool, zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.rcvtimeo = 0, 90_000
        subscriber.subscribe("")
        subscriber.connect(endpoint)
        job = pool.submit(serve, noisy, name=f"zmq:{endpoint}", lossless=True)
        while len(received) < 4 * len(NOTE):
            (part,) = subscriber.recv_multipart()
            received += part
        job.result()
    assert_is_the_note(np.frombuffer(received, "<f4"))


def test_the_raw_stream_stays_on_this_machine_unless_told(noisy, monkeypatch):
    monkeypatch.setattr("omd_stream.wire.sockets.bind", lambda *_: pytest.fail("it tried to bind"))
    with pytest.raises(ValueError, match="--insecure"):
        serve(noisy, name="zmq:tcp://*:*")


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_output_never_replaces_the_input(noisy, tmp_path, link):
    before, output = noisy.read_bytes(), tmp_path / "other.wav" if link else noisy
    if link:
        link(noisy, output)
    with pytest.raises(ValueError, match="is the input"):
        serve(noisy, name=str(output))
    assert noisy.read_bytes() == before


def test_nor_an_input_that_the_shell_opened(noisy, launch):
    before = noisy.read_bytes()
    with noisy.open("rb") as file:
        process = launch("filter", "--source", "-", "--hum", 50, "--output", noisy, stdin=file)
    assert process.communicate()[1].startswith("error: the output is the input")
    assert noisy.read_bytes() == before


def test_a_run_that_cannot_start_leaves_an_old_output_alone(noisy, tmp_path):
    (tmp_path / "old.wav").write_text("precious")
    with pytest.raises(ValueError, match="Nyquist"):
        serve(noisy, filter={"remove": [(100, 9000)]}, name=str(tmp_path / "old.wav"))
    assert (tmp_path / "old.wav").read_text() == "precious"


def test_a_loss_keeps_its_place_in_time_and_a_failure_loses_nothing(tmp_path):
    (tmp_path / "rig.py").write_text(
        "import numpy as np\n"
        "class Rig:\n"
        "    sample_rate, names = 8000, ['a']\n"
        "    def blocks(self):\n"
        "        yield from (np.ones((300, 1)), 700, np.ones((200, 1)))\n"
        "        raise OSError('unplugged')\n"
    )
    with pytest.raises(OSError, match="unplugged"):
        serve(f"python:{tmp_path / 'rig.py'}:Rig", name=str(tmp_path / "out.wav"))
    assert soundfile.read(tmp_path / "out.wav")[0] == pytest.approx(np.ones(1200), abs=1e-3)


def test_ctrl_c_leaves_a_whole_file(launch, tmp_path):
    path = tmp_path / "out.wav"
    process = launch("filter", "--keep", "400:480", "--output", path)
    assert "delay" in process.stderr.readline()
    while path.stat().st_size < 40_000:
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    log = process.communicate()[1]
    assert process.returncode == 0
    samples = omd.read(path).samples
    assert f"stopped after {len(samples)} samples" in log
    assert samples[2000:-2000].std() == pytest.approx(0.5 / np.sqrt(2), rel=0.02)  # The demo's pump.


@contextlib.contextmanager
def listening(environment, path):
    """Play a file into the microphone, and give what the speaker plays, half a second at a time."""
    play = [program("paplay"), f"--device={environment['VIRTUAL_MIC_SINK']}", path]
    record = [program("parec"), f"--device={environment['VIRTUAL_SPEAKER_SOURCE']}", "--latency-msec=50"]
    record += ["--rate=48000", "--channels=1", "--format=float32le"]
    with (
        subprocess.Popen(play, env=environment) as player,
        subprocess.Popen(record, env=environment, stdout=subprocess.PIPE) as recorder,
    ):
        try:
            yield (np.frombuffer(recorder.stdout.read(4 * 24000), "<f4").astype(float) for _ in range(100))
        finally:
            player.kill()
            recorder.kill()


def test_the_microphone_reaches_the_speaker_filtered(launch, virtual_audio, tmp_path):
    fs = 48000
    soundfile.write(
        tmp_path / "in.wav", tone(997.3, fs, 60 * fs, 0.4) + tone(100.2, fs, 60 * fs, 0.4), fs, "FLOAT"
    )
    process = launch("filter", ROOT / "configs" / "band-pass.toml", "--buffer", 0.3, env=virtual_audio)
    assert "writing to speaker" in process.stderr.readline()
    basis = np.column_stack([tone(997.3, fs, fs // 2, phase=phase) for phase in (0, np.pi / 2)])
    with listening(virtual_audio, tmp_path / "in.wav") as halves:
        fits = (np.linalg.lstsq(basis, half)[:2] for half in halves)
        # A busy machine may under-run now and then, so one flawless half second is asked for.
        assert any(abs(np.hypot(*parts) - 0.4) < 1e-3 and rest[0] / len(basis) < 1e-8 for parts, rest in fits)
    process.terminate()
    assert "under-runs: " in process.communicate()[1].splitlines()[-1]
    assert process.returncode == 0


def test_speech_reaches_the_speaker_without_its_hum_and_with_no_delay(launch, virtual_audio, tmp_path):
    fs = 48000
    voice = 0.05 * speech(fs)
    soundfile.write(tmp_path / "in.wav", voice + 0.05 * hum(fs, len(voice)), fs, "FLOAT")
    process = launch(
        "filter", ROOT / "configs" / "hum-removal.toml", "--rate", fs, "--buffer", 0.3, env=virtual_audio
    )
    assert "delay 0 samples" in process.stderr.readline()

    def is_clean(half):
        start = (
            2 * correlate(voice, half, "valid") - correlate(voice**2, np.ones(len(half)), "valid")
        ).argmax()
        return half.std() > 0.02 and score(half, voice[start : start + len(half)]) > 30

    with listening(virtual_audio, tmp_path / "in.wav") as halves:
        assert len(list(islice(filter(is_clean, halves), 4))) == 4
    process.terminate()
    assert re.search(r"in all, hum at (49\.[89]|50\.[01])", process.communicate()[1])
