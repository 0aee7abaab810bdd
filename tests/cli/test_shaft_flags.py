"""The shaft's speed and orders, as flags."""

import msgspec
import pytest

import omd_stream as omd
from omd_stream.cli.flag_groups import Shaft
from omd_stream.config.settings import Config

BEARING = {"rules": {"bearing": [{"rpm": 1797, "outer": 3.58}]}}


def applied(flags, document):
    config = msgspec.convert(document, Config)
    flags.apply(config)
    return config


@pytest.mark.parametrize(
    ("flags", "speed"),
    [
        ({"rpm": "1750"}, 1750),
        ({"rpm": "900:1800"}, (900, 1800)),
        ({"tachometer": "1"}, omd.Tachometer(1)),
        ({"tachometer": "3:0.5"}, omd.Tachometer(3, 0.5)),
        ({"speed_channel": "2:60"}, omd.SpeedChannel(2, 60)),
    ],
)
def test_a_speed_overrides_that_of_the_orders_and_of_the_bearings(flags, speed):
    config = applied(Shaft(orders=[1, 2.5], **flags), BEARING)
    assert (config.engine.orders, config.engine.rpm, config.rules.bearing[0].rpm) == ([1, 2.5], speed, speed)
    assert applied(Shaft(**flags), BEARING).engine.rpm is None


@pytest.mark.parametrize(
    ("table", "speed"),
    [({"channel": 1}, omd.Tachometer(1)), ({"channel": 1, "scale": 60}, omd.SpeedChannel(1, 60))],
)
def test_a_configs_table_with_a_scale_is_a_speed_channel(table, speed):
    document = {"engine": {"rpm": table}, "rules": {"bearing": [{"rpm": table, "outer": 3.58}]}}
    config = msgspec.convert(document, Config)
    assert config.engine.rpm == config.rules.bearing[0].rpm == speed


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"rpm": "fast"}, "900:1800"),
        ({"rpm": "1:2:3"}, "900:1800"),
        ({"rpm": "1800:900"}, "low end first"),
        ({"rpm": "nan"}, "rpm"),
        ({"tachometer": "1.5"}, "CHANNEL"),
        ({"tachometer": "inf"}, "CHANNEL"),
        ({"tachometer": "1:0"}, "pulses"),
        ({"rpm": "1750", "tachometer": "1"}, "not both"),
        ({"speed_channel": "1:0"}, "scale"),
        ({"speed_channel": "fast"}, "CHANNEL"),
    ],
)
def test_a_bad_speed_is_refused(flags, words):
    with pytest.raises(ValueError, match=words):
        applied(Shaft(**flags), {})
