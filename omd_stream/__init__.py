"""Real-time Orthogonal Mode Decomposition.

Only the names in `__all__` are public. They load on first use, so importing the package is instant and
opens no device or socket.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from omd_stream.common.mode import Mode
    from omd_stream.stream.engine import Engine
    from omd_stream.stream.frame import Frame
    from omd_stream.wire.publisher import Publisher
    from omd_stream.wire.subscriber import Subscriber

__version__ = "0.1.0"

__all__ = [
    "Engine",
    "Frame",
    "Mode",
    "Publisher",
    "Subscriber",
]

_HOMES = {
    "Engine": "stream.engine",
    "Frame": "stream.frame",
    "Mode": "common.mode",
    "Publisher": "wire.publisher",
    "Subscriber": "wire.subscriber",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
