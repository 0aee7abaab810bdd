"""The streaming engine: blocks of samples in, frames of modes out."""

from collections.abc import Iterable, Sequence

from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.settings import FixedSettings
from omd_stream.stream import limits, resolution
from omd_stream.stream.batch import Threads
from omd_stream.stream.fixed.planning import FixedBands
from omd_stream.stream.found.discovery import Discovery, Wanted
from omd_stream.stream.frame import PAIRED, Frame
from omd_stream.stream.hop_loop import HopLoop, Stages
from omd_stream.stream.readings import Readings
from omd_stream.stream.shaft.orders import Orders
from omd_stream.stream.shaft.rpm import Rpm, speed_channel_of


class Engine(FixedSettings):
    """Splits a stream into modes, one frame per hop and channel.

    Args:
        fs: The sample rate in Hz.
        window: Samples behind each frame. One bin, the unit of resolution, is `fs / window` Hz.
        hop: Samples per frame, from 1 to `window`.
        bands: (low, high) pairs in Hz, one per mode. With None, the engine finds and follows the modes.
        channels: The number of columns in each block.
        basis: "slepian", or "fourier" for the paper's basis, which is exact only on its frequency grid.
        latency: A frame comes out once this many samples, counted from its first, have arrived. From
            `hop` to the default, `(window + hop) // 2`, which centres the hop and is the most accurate.
        threads: How many threads share the channels.
        discover: Find modes beside the fixed bands too. It makes no difference without bands.
        max_modes: Keep at most this many found modes, the strongest; up to 256.
        search: Find modes only within this (low, high) in Hz.
        sensitivity: At 2 a mode needs half the power over the noise; noise then passes for a mode more often.
        near: Follow only the mode nearest to this frequency in Hz, picked up within a third of an octave.
        memory: Seconds within which a found mode that returns gets its old id; 0 for never.
        orders: Multiples of a shaft's speed, one per mode. Their ids follow those of any bands.
        rpm: That speed in turns a minute: a nominal value, a range (low, high), a `Tachometer` or a
            `SpeedChannel`.
        shared: All channels have one set of modes, each with the channel's own amplitude, phase and wave.

    Everything is checked, allocated and compiled here, so `push` never waits for any of that. An engine
    serves one caller at a time; separate engines run in parallel, as the kernels release the GIL.

    Raises:
        ValueError: An argument is out of range, or the set-up needs more than 1 GiB.

    Warns:
        UserWarning: The window is too short for a band or an order, and the message names one that is long
            enough; or a tachometer's channel holds no pulses.

    Example:
        >>> x = np.sin(2 * np.pi * 50.2 * np.arange(4000) / 1000)
        >>> engine = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)])
        >>> frames = engine.push(x[:2500]) + engine.push(x[2500:]) + engine.flush()
        >>> len(frames), round(frames[20].modes[0].frequency, 2)
        (40, 50.2)
    """

    def __init__(
        self,
        fs: float,
        window: int = 4096,
        hop: int = 256,
        bands: Iterable[Sequence[float]] | None = None,
        channels: int = 1,
        *,
        basis: str = "slepian",
        latency: int | None = None,
        threads: int = 1,
        discover: bool = False,
        max_modes: int = 32,
        search: Sequence[float] | None = None,
        sensitivity: float = 1.0,
        near: float | None = None,
        memory: float = 60,
        orders: Iterable[float] | None = None,
        rpm: Rpm | None = None,
        shared: bool = False,
    ) -> None:
        self._fs = fs = checks.sample_rate(fs)
        self._shared = bool(shared)
        self._geometry = geometry = limits.checked_geometry(window, hop, latency)
        self._channels = channels = checks.whole("channels", channels, 1, checks.MAX_CHANNELS)
        given = () if bands is None else checks.bands(bands, fs)
        discover = discover or (bands is None and orders is None)
        if orders is None and rpm is not None:
            raise ValueError("rpm is the speed of the shaft whose orders are followed: give orders too")
        if not discover and (search is not None or near is not None):
            raise ValueError("search and near apply to found modes: add discover, or leave out the bands")
        basis = checks.choice("basis", basis, checks.BASES)
        pool = Threads(channels, checks.whole("threads", threads, 1, 256))

        needed = limits.engine_bytes(geometry, channels, len(given), discover)
        fixed = FixedBands(fs, geometry, pool, given, basis, needed, self._shared)
        places, tracking, discovery = len(given), None, None
        if orders is not None:
            tracking = Orders(fs, geometry, channels, orders, rpm, places)
            places += tracking.places
        if discover:
            wanted = Wanted(
                basis, max_modes, search, sensitivity, near, memory, self._shared, speed_channel_of(rpm)
            )
            discovery = Discovery(fs, geometry, pool, given, places, wanted)
        if given:
            resolution.warn_if_coarse(fs, geometry.window, given)
        self._loop = HopLoop(fs, geometry, pool, Stages(fixed, tracking, discovery, places))

    @property
    def sample_rate(self) -> float:
        return self._fs

    @property
    def window(self) -> int:
        return self._geometry.window

    @property
    def hop(self) -> int:
        return self._geometry.hop

    @property
    def latency(self) -> int:
        """The samples that must arrive, counted from a frame's first, before the frame comes out."""
        return self._geometry.latency

    @property
    def channels(self) -> int:
        return self._channels

    @property
    def shared(self) -> bool:
        return self._shared

    def push(self, block: ArrayLike) -> list[Frame]:
        """Take in samples, and return the frames that they complete, ordered by start and then channel.

        `block` has shape (samples,) or (samples, channels), any real type and any length, even 0. It is
        never changed. A sample that is not finite is replaced by the last good one, and marks a gap.

        Raises:
            ValueError: The block has the wrong shape or type. The engine is as it was.
        """
        return self._loop.frames(checks.block(block, self._channels))

    def skip(self, lost: int = 0) -> list[Frame]:
        """Report that `lost` samples went missing here, or with 0 that an unknown number did.

        Later frames keep their true `start`, and those whose window holds the loss have `gap` set. A loss
        longer than a window gets no frames beyond that. Returns the frames that the loss completes.
        """
        return self.measure_skip(lost, quadratures=True).frames()

    def flush(self) -> list[Frame]:
        """End the stream, and return the frames that cover its tail; the last may be short.

        Their windows reach past the end, so they have `edge` set. A later `push` starts a new stream at 0.
        """
        return self.measure_flush(quadratures=True).frames()

    def measure(self, block: ArrayLike, waves: bool = False, *, quadratures: bool = False) -> Readings:
        """As `push`, but the hops of all channels come as arrays. The two may be mixed on one engine.

        With `waves`, the readings have `samples`, `trend` and `residual` too. With `quadratures` as well,
        the modes of their `frames()` know their envelope at every sample.

        Example:
            >>> x = np.sin(2 * np.pi * np.outer(np.arange(4000), [48, 52]) / 1000)
            >>> engine = omd.Engine(1000, window=1024, hop=100, bands=[(45, 55)], channels=2)
            >>> readings = engine.measure(x, waves=True)
            >>> readings.frequency[-1, :, 0].round(2), readings.samples.shape
            (array([48., 52.]), (3500, 2, 1))
        """
        return self._loop.readings(checks.block(block, self._channels), _rows_per_mode(waves, quadratures))

    def measure_skip(self, lost: int = 0, waves: bool = False, *, quadratures: bool = False) -> Readings:
        """`skip`, as arrays."""
        return self._loop.skip(checks.whole("lost", lost, 0, 2**53), _rows_per_mode(waves, quadratures))

    def measure_flush(self, waves: bool = False, *, quadratures: bool = False) -> Readings:
        """`flush`, as arrays."""
        return self._loop.flush(_rows_per_mode(waves, quadratures))

    def _recent(self) -> Floats:
        """What another engine must be given to go on from here."""
        return self._loop.recent()


def _rows_per_mode(waves: bool, quadratures: bool) -> int:
    return PAIRED if quadratures else 1 if waves else 0
