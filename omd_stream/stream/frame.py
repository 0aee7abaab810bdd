"""One hop of one channel, taken apart."""

from omd_stream.common.arrays import Floats
from omd_stream.common.mode import Mode

# Rows of a frame's waves. From FIRST_MODE on, each mode has its samples and then, if known, its quadrature.
RESIDUAL, TREND, FIRST_MODE = range(3)
# Columns of a frame's table, which has a row per mode.
ID, LOW, HIGH, FREQUENCY, AMPLITUDE = range(5)
COLUMNS = 5


class Frame:
    """One hop of one channel. Its modes, trend and residual add up to the input over that hop.

    Frames come from an `Engine` or a `Subscriber`. Their arrays are yours: nothing changes them later.

    Attributes:
        channel: The input's column.
        start: The index of the frame's first input sample.
        gap: Whether input was lost or not finite within the frame's window.
        sample_rate: In Hz.
    """

    __slots__ = ("_modes", "_table", "_waves", "channel", "gap", "sample_rate", "start")

    def __init__(
        self, channel: int, start: int, gap: bool, sample_rate: float, waves: Floats, table: Floats
    ) -> None:
        self.channel = channel
        self.start = start
        self.gap = gap
        self.sample_rate = sample_rate
        self._waves = waves
        self._table = table
        self._modes: list[Mode] | None = None

    @property
    def modes(self) -> list[Mode]:
        """Fixed bands in the order given, then found modes in rising frequency."""
        if self._modes is None:
            waves, rate = self._waves, self.sample_rate
            paired = len(waves) > FIRST_MODE + len(self._table)
            row = FIRST_MODE
            self._modes = []
            for name, low, high, frequency, amplitude in self._table.tolist():
                quadrature = waves[row + 1] if paired else None
                mode = Mode(int(name), (low, high), waves[row], frequency, amplitude, rate, quadrature)
                self._modes.append(mode)
                row += 1 + paired
        return self._modes

    @property
    def trend(self) -> Floats:
        """The offset and slow drift, shape (samples,). Zeros unless the engine finds its own modes."""
        return self._waves[TREND]

    @property
    def residual(self) -> Floats:
        """What no mode and no trend holds, shape (samples,)."""
        return self._waves[RESIDUAL]

    def __repr__(self) -> str:
        return f"Frame(channel={self.channel}, start={self.start}, gap={self.gap}, modes={self.modes})"
