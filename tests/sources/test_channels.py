import numpy as np
import pytest

from omd_stream.sources.opening import Channels, open_source
from omd_stream.sources.source import SourceSettings
from tests.formats.tables import SIGNAL, rows, saved


def test_a_file_keeps_its_names_and_units_and_is_selected_once(tmp_path):
    path = saved(tmp_path, "time,a (V),b (g)\n" + rows("{t},{a},{b}"))
    settings = SourceSettings(str(path), select=["1", "a"], scale=[2.0, -1.0])
    channels = Channels(source := open_source(settings), settings)
    assert (channels.names, channels.units) == (["b", "a"], ["g", "V"])
    np.testing.assert_array_equal(channels.convert(next(source.blocks())), SIGNAL[:, ::-1] * [2, -1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"names": ["one"]}, "one name for each of the 3"),
        ({"units": ["V", "g"]}, "one unit for each of the 3"),
        ({"scale": 0.0}, "not 0"),
        ({"select": [3]}, "no channel 3.*--channel"),
        ({"name": "serail:COM3"}, "no such file.*serial:PORT"),
    ],
)
def test_bad_settings(settings, message):
    settings = SourceSettings(channels=3, **settings)
    with pytest.raises((ValueError, OSError), match=message):
        Channels(open_source(settings), settings)
