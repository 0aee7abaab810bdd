"""Real-time Orthogonal Mode Decomposition.

Only the names in `__all__`, and the module `omd_stream.paper`, are public. They load on first use, so
importing the package is instant and opens no device or socket.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from omd_stream.common.mode import Mode
    from omd_stream.diagnosis.alarm import Alarm
    from omd_stream.diagnosis.baseline import Baseline
    from omd_stream.diagnosis.bearing import Bearing
    from omd_stream.diagnosis.expected import Expected
    from omd_stream.diagnosis.limit import Limit
    from omd_stream.diagnosis.monitor import Monitor
    from omd_stream.diagnosis.new_mode import NewMode
    from omd_stream.diagnosis.rule import Threshold
    from omd_stream.diagnosis.sensor import Sensor
    from omd_stream.diagnosis.severity import Severity
    from omd_stream.diagnosis.wear import Wear
    from omd_stream.dsp.window_choice import choose_window
    from omd_stream.filtering.filter import Filter
    from omd_stream.formats.recording import Recording, read
    from omd_stream.paper.parity import intrinsic_frequency
    from omd_stream.paper.projection import project
    from omd_stream.record.decompose import decompose
    from omd_stream.record.result import Decomposition
    from omd_stream.stream.engine import Engine
    from omd_stream.stream.frame import Frame
    from omd_stream.stream.readings import Readings
    from omd_stream.stream.shaft.rpm import SpeedChannel, Tachometer
    from omd_stream.wire.publisher import Publisher
    from omd_stream.wire.subscriber import Subscriber

__version__ = "0.1.0"

__all__ = [
    "Alarm",
    "Baseline",
    "Bearing",
    "Decomposition",
    "Engine",
    "Expected",
    "Filter",
    "Frame",
    "Limit",
    "Mode",
    "Monitor",
    "NewMode",
    "Publisher",
    "Readings",
    "Recording",
    "Sensor",
    "Severity",
    "SpeedChannel",
    "Subscriber",
    "Tachometer",
    "Threshold",
    "Wear",
    "choose_window",
    "decompose",
    "intrinsic_frequency",
    "project",
    "read",
]

_HOMES = {
    "Alarm": "diagnosis.alarm",
    "Baseline": "diagnosis.baseline",
    "Bearing": "diagnosis.bearing",
    "Decomposition": "record.result",
    "Engine": "stream.engine",
    "Expected": "diagnosis.expected",
    "Filter": "filtering.filter",
    "Frame": "stream.frame",
    "Limit": "diagnosis.limit",
    "Mode": "common.mode",
    "Monitor": "diagnosis.monitor",
    "NewMode": "diagnosis.new_mode",
    "Publisher": "wire.publisher",
    "Readings": "stream.readings",
    "Recording": "formats.recording",
    "Sensor": "diagnosis.sensor",
    "Severity": "diagnosis.severity",
    "SpeedChannel": "stream.shaft.rpm",
    "Subscriber": "wire.subscriber",
    "Tachometer": "stream.shaft.rpm",
    "Threshold": "diagnosis.rule",
    "Wear": "diagnosis.wear",
    "choose_window": "dsp.window_choice",
    "decompose": "record.decompose",
    "intrinsic_frequency": "paper.parity",
    "project": "paper.projection",
    "read": "formats.recording",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
