import re

import msgspec
import pytest

import omd_stream as omd
from omd_stream.config.loading import _known_keys, load_config
from omd_stream.config.settings import Config, EngineSettings
from tests.support import ROOT

TEXT = """# Kühlpumpe
[engine]
bands = [[49, 51]]

[[rules.limit]]
name = "Kühlpumpe"
band = [49, 51]
max_amplitude = 2

[[rules.bearing]]
rpm = 1797
inner = 5.4152
"""


def loaded(tmp_path, data):
    (tmp_path / "c.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_config(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_holds_the_librarys_own_rules_however_it_was_saved(tmp_path, encoding):
    config = loaded(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding))
    assert config.rules.build() == [
        omd.Limit((49, 51), max_amplitude=2, name="Kühlpumpe"),
        omd.Bearing(rpm=1797, inner=5.4152),
    ]


def test_paths_start_from_the_configs_folder(tmp_path):
    for name in ("in.wav", "a.key"):
        (tmp_path / name).touch()
    config = loaded(
        tmp_path,
        'source.name = "in.wav"\nclips.folder = "clips"\nrules.new_mode.baseline = "b.json"\n'
        'publish = {secret_key = "s", clients = ["a.key"]}',
    )
    publish, baseline = config.publish, config.rules.new_mode.baseline
    paths = [config.source.name, config.clips.folder, baseline, publish.secret_key, *publish.clients]
    assert paths == [str(tmp_path / name) for name in ("in.wav", "clips", "b.json", "s", "a.key")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[engine]\nwindw = 1", r"'windw' in \[engine\]: did you mean 'window'"),
        ("window = 1", r"belongs in \[engine\]"),
        ("[[bearing]]\nrpm = 1", r"belongs in \[rules\]"),
        ("[[rules.bearing]]\nrpm = 1\ninnner = 5", "did you mean 'inner'"),
        ("[[rules.bearing]]\nrpm = 1797", r"rules.bearing\[0\]: a bearing needs a fault multiple"),
        ("[[rules.limit]]\nmax_amplitude = 1", "needs either a band"),
        ("[rules.bearing]\nrpm = 1797", r"write \[\[rules.bearing\]\]"),
        ("[[rules.new_mode]]", r"write \[rules.new_mode\]"),
        ('[engine]\nhop = "many"', "engine.hop: Expected `int`.*no quotes"),
        ("version = 2\nnovelty = 1", "version 1, not 2: upgrade"),
        ("[engine", "not valid TOML.*"),
        ("```toml\n[engine]\n```", "Markdown fence"),
        ("[engine]\nhop =\u00a064", r"line 2.*hop =\\xa064; replace the no-break space"),
        ("source.name = \u201cmic\u201d", "straight quotes"),
        (r'source.name = "C:\data.wav"', "single quotes"),
        (b"RIFF\0\0\0\1WAVE\0\0\x08", "use --source FILE"),
    ],
)
def test_mistakes_name_the_file_the_key_and_the_fix(tmp_path, text, words):
    with pytest.raises(ValueError, match=f"c.toml: .*{words}"):
        loaded(tmp_path, text)


@pytest.mark.parametrize("name", ["microphone", "bearing"])
def test_shipped_configs_load_also_with_their_comments_switched_on(tmp_path, name):
    text = (ROOT / "configs" / f"{name}.toml").read_text()
    plain = loaded(tmp_path, text)
    assert plain.source.name == "mic"
    assert loaded(tmp_path, re.sub(r"^# (\[|\w+ = )", r"\1", text, flags=re.MULTILINE)) != plain


def test_the_reference_lists_every_key():
    page = (ROOT / "docs" / "config.md").read_text()
    tables = _known_keys(msgspec.inspect.type_info(Config), "")
    for table in tables.keys() - {"source", "engine"}:
        for key in tables[table]:
            assert f"`{key}`" in page or f"{key}]" in page or f"[{key}." in page


@pytest.mark.parametrize(
    "text", ["a." * 40000 + "b = 1", "[" + '"a" . ' * 12000 + "b]", "x = {" + "'a'." * 20000]
)
def test_an_endless_dotted_key_is_refused_before_it_is_parsed(tmp_path, text):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(ValueError, match="over 32 dotted parts"):
        load_config(tmp_path / "c.toml")


def test_a_learning_time_beyond_all_use_is_refused(tmp_path):
    (tmp_path / "c.toml").write_text("[rules.new_mode]\nlearn = 1e308")
    with pytest.raises(ValueError, match="learn, in seconds, must be"):
        load_config(tmp_path / "c.toml")


def test_a_faulty_line_is_quoted_without_its_password(tmp_path):
    (tmp_path / "c.toml").write_text('[notify]\nurls = ["mailto://me:hunter2@example.com\n')
    with pytest.raises(ValueError, match="mailto://") as refusal:
        load_config(tmp_path / "c.toml")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("asked", "window"),
    [
        ({}, 256),
        ({"hop": 256}, 1024),
        ({"hop": 5000}, 8192),
        ({"latency": 1000}, 2048),
        ({"near": 250}, 2048),
        ({"search": (1, 500)}, 4096),
    ],
)
def test_a_chosen_window_suits_what_else_was_asked_for(asked, window):
    assert EngineSettings(**asked).suited(256, 48000).window == window
