"""One hop of one channel, taken apart."""

import numpy as np

from omd_stream.common.arrays import Floats, Records
from omd_stream.common.mode import LONE, Mode

# What is known of one mode over one hop. Frequencies are in Hz.
READING = np.dtype(
    [
        ("id", "i8"),
        ("low", "f8"),
        ("high", "f8"),
        ("frequency", "f8"),
        ("amplitude", "f8"),
        ("phase", "f8"),
        ("family", "i8"),
        ("fundamental", "f8"),
    ]
)
EMPTY = -1
NO_MODE = np.array((EMPTY, np.nan, np.nan, np.nan, np.nan, np.nan, LONE, np.nan), READING)

# Rows of a frame's waves. From FIRST_MODE on, each mode has its samples and then, if known, its quadrature.
RESIDUAL, TREND, FIRST_MODE = range(3)
# Rows for each mode, where quadratures are known.
PAIRED = 2


class Frame:
    """One hop of one channel. Its modes, trend and residual add up to the input over that hop.

    Frames come from an `Engine` or a `Subscriber`. Their arrays are yours: nothing changes them later.

    Attributes:
        channel: The input's column.
        start: The index of the frame's first input sample.
        gap: Whether input was lost or not finite within the frame's window.
        edge: Whether the frame's window reaches past the start or the end of the stream.
        sample_rate: In Hz.

    Example:
        >>> x = np.sin(2 * np.pi * 50.2 * np.arange(4000) / 1000)
        >>> frame = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)]).push(x)[20]
        >>> frame.start, frame.modes[0].samples.shape, round(frame.modes[0].frequency, 2)
        (2000, (100,), 50.2)
    """

    __slots__ = ("_modes", "_paired", "_table", "_waves", "channel", "edge", "gap", "sample_rate", "start")

    def __init__(
        self,
        channel: int,
        start: int,
        gap: bool,
        sample_rate: float,
        waves: Floats,
        table: Floats | Records,
        edge: bool = False,
        paired: bool | None = None,
    ) -> None:
        self.channel = channel
        self.start = start
        self.gap = gap
        self.edge = edge
        self.sample_rate = sample_rate
        self._paired = len(waves) > FIRST_MODE + len(table) if paired is None else paired
        self._waves = waves
        self._table = table
        self._modes: list[Mode] | None = None

    @property
    def modes(self) -> list[Mode]:
        """Fixed bands in the order given, then found modes in rising frequency."""
        if self._modes is None:
            waves, rate, stride = self._waves, self.sample_rate, 1 + self._paired
            self._modes, row = [], FIRST_MODE
            for name, low, high, hertz, size, *more in self._table[: (len(waves) - row) // stride].tolist():
                if name >= 0:
                    quadrature = waves[row + 1] if stride == PAIRED else None
                    mode = Mode(int(name), (low, high), waves[row], hertz, size, rate, quadrature, *more)
                    self._modes.append(mode)
                row += stride
        return self._modes

    @property
    def rows(self) -> list[tuple[int, float, float, float, float]]:
        """Each mode's (id, low, high, frequency, amplitude), which is quicker to get than `modes`."""
        table = self._table[: (len(self._waves) - FIRST_MODE) // (1 + self._paired)].tolist()
        return [
            (int(name), low, high, hertz, size) for name, low, high, hertz, size, *_ in table if name >= 0
        ]

    @property
    def records(self) -> Records:
        """A `READING` for each mode."""
        table = self._table[: (len(self._waves) - FIRST_MODE) // (1 + self._paired)]
        if table.dtype == READING:
            records = np.asarray(table, READING)
            return records[records["id"] != EMPTY]
        return np.array([(*row, np.nan, LONE, row[3]) for row in self.rows], READING)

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
