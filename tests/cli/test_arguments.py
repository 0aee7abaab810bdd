from pathlib import Path

import pytest

from omd_stream.cli.flag_groups import config_and_sources


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.conf").write_text('[source]\nname = "mic"\n')
    Path("scope.txt").write_text("[Header]\nRate = 100\n0.5\n0.7\n")


@pytest.mark.parametrize(
    ("arguments", "flags", "config", "sources"),
    [
        (["a.toml", "b.wav"], (None, []), "a.toml", ["b.wav"]),
        (["mic", "a.toml"], (None, []), "a.toml", ["mic"]),
        (["plant.conf"], (None, []), "plant.conf", []),
        (["/dev/fd/63"], (None, []), "/dev/fd/63", []),
        (["scope.txt"], (None, []), None, ["scope.txt"]),
        (["b.wav"], (Path("a.toml"), []), "a.toml", ["b.wav"]),
        (["a.toml"], (None, ["b.wav"]), "a.toml", ["b.wav"]),
    ],
)
def test_a_config_and_a_source_may_be_arguments_or_flags(arguments, flags, config, sources):
    assert config_and_sources(arguments, *flags) == (config and Path(config), sources)


def test_two_configs_are_refused():
    with pytest.raises(ValueError, match="give one config"):
        config_and_sources(["a.toml"], Path("b.toml"), [])
