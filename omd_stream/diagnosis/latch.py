"""Hold times: an alarm changes state only once its evidence has lasted."""

import math
from typing import NamedTuple

from omd_stream.common.arrays import Band
from omd_stream.diagnosis.alarm import Alarm

# Contrary evidence undoes twice its own time. So a brief dip does not hide a lasting fault, and a fault that
# comes and goes half of the time does not chatter.
_SETBACK = 2


class Evidence(NamedTuple):
    frequency: float
    value: float
    limit: float
    band: Band
    # Filled in with the fields above, and only when the state changes.
    wording: str


class Latch:
    """One alarm's state. It is told a verdict every `period` seconds."""

    def __init__(self, name: str, channel: int, hold: float, period: float) -> None:
        self.name, self.channel = name, channel
        self.active = False
        self._needed = 1 + math.ceil(min(hold / period, 2**62) - 1e-9)
        self._count = 0

    def judge(self, faulty: bool, index: int, evidence: Evidence) -> list[Alarm]:
        """The change of state that this verdict completes, if any."""
        self._count = self._count + 1 if faulty != self.active else max(0, self._count - _SETBACK)
        if self._count < self._needed:
            return []
        self.active, self._count = faulty, 0
        return [
            Alarm(
                name=self.name,
                active=bool(faulty),
                channel=self.channel,
                start=index,
                frequency=float(evidence.frequency),
                value=float(evidence.value),
                limit=float(evidence.limit),
                band=(float(evidence.band[0]), float(evidence.band[1])),
                detail=evidence.wording.format(**evidence._asdict()),
            )
        ]

    def start_over(self) -> None:
        self._count = 0
