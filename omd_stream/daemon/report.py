"""A running service at one moment."""

from typing import Any, NamedTuple

from omd_stream.diagnosis.alarm import Alarm
from omd_stream.stream.frame import Frame


class Report(NamedTuple):
    frames: dict[int, Frame]  # Each channel's latest.
    status: dict[str, Any]  # The fields of a status message.
    alarms: list[Alarm]  # The active ones.
