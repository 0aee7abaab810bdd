"""The streaming filter: a block in, a block of the same length out."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from omd_stream.common import checks
from omd_stream.common.arrays import Floats
from omd_stream.common.settings import FixedSettings
from omd_stream.filtering.chain import Chain, Request
from omd_stream.filtering.tones.canceller import Tone


class Filter(FixedSettings):
    """Takes out hum, whistles and noise, and keeps or removes bands, with a constant delay.

    Args:
        fs: The sample rate in Hz.
        window: Samples behind each output sample of the bands; their delay is half of it. What lies five
            bins, of `fs / window` Hz each, outside the bands is left alone. By default 4096, or one second
            with mains hum, which also looks half a window ahead unless `latency` is given.
        hop: With `follow`, samples per step of the engine; by default a sixteenth of the window. Fixed
            bands give the same output at any hop.
        keep: (low, high) pairs in Hz to pass. They may overlap, touch, or reach 0 Hz or Nyquist.
        remove: Such pairs to take out, in place of `keep`.
        hum: Take out hum that lies within 1 % of this frequency in Hz, and its harmonics. "auto" tells
            50 Hz from 60 Hz. A list takes out a hum near each of its frequencies, up to eight.
        harmonics: How many multiples of `hum`, counting itself, or "auto" for as many as the hum has. Those
            at or above Nyquist are left out.
        shared: Track the hum's frequency once for all channels, which is far faster and finds it in channels
            where it is faint. Each channel keeps its own amplitudes and phases.
        whistle: Take out up to eight tones of unknown, slowly drifting frequency that last two seconds.
        denoise: Turn down steady broadband noise, after all else. It is meant for speech, and harms music.
        latency: With `hum`, `whistle` or `denoise`, the whole delay in samples. What the bands and `denoise`
            do not need of it is used to look ahead, and with none left the tones are predicted. By default
            mains hum gets 0.5 s, whistles 2.3 s, and `denoise` 32 ms.
        channels: The number of columns in each block. Each is filtered on its own, unless `shared`.
        follow: Act only on the modes that are found within the bands, wherever they drift. A numeric `hum`
            then counts as bands, one around each multiple.
        max_modes: With `follow`, act on at most this many, the strongest; up to 256.
        sensitivity: With `follow`, as for `Engine`.

    A filter serves one caller at a time, and can be pickled mid-stream.

    Raises:
        ValueError: An argument is out of range, or the set-up needs more than 1 GiB.

    Example:
        >>> time = np.arange(16000) / 8000
        >>> note, hum = np.sin(2 * np.pi * 622 * time), np.sin(2 * np.pi * 100.2 * time)
        >>> cleaner = omd.Filter(8000, hum=50)
        >>> clean = np.concatenate([cleaner.process(note + hum), cleaner.flush()])[cleaner.latency :]
        >>> bool(np.std(clean - note) < 0.001)
        True
    """

    def __init__(
        self,
        fs: float,
        window: int | None = None,
        hop: int | None = None,
        *,
        keep: Iterable[Sequence[float]] | None = None,
        remove: Iterable[Sequence[float]] | None = None,
        hum: float | Iterable[float] | Literal["auto"] | None = None,
        harmonics: int | Literal["auto"] = 10,
        shared: bool = False,
        whistle: bool = False,
        denoise: bool = False,
        latency: int | None = None,
        channels: int = 1,
        follow: bool = False,
        max_modes: int = 32,
        sensitivity: float = 1.0,
    ) -> None:
        request = Request(
            window=window,
            hop=hop,
            keep=keep,
            remove=remove,
            hum=hum,
            harmonics=harmonics,
            shared=shared,
            whistle=whistle,
            denoise=denoise,
            latency=latency,
            follow=follow,
            max_modes=max_modes,
            sensitivity=sensitivity,
        )
        self._chain = Chain(fs, channels, request)
        self._flat = self._chain.channels == 1

    @property
    def latency(self) -> int:
        """The delay in samples."""
        return self._chain.latency

    @property
    def window(self) -> int:
        """The bands' window in samples."""
        return self._chain.window

    @property
    def tones(self) -> list[Tone]:
        """The lines of hum and the whistles that are being taken out now, by channel and rising frequency.

        Each is a named tuple of `frequency` in Hz, `amplitude`, `kind` ("hum" or "whistle"), `fundamental`
        in Hz, `harmonic` (1 for the fundamental) and `channel`. After `flush` they are those of the stream's
        end, until the next stream starts.
        """
        return self._chain.tones()

    def process(self, block: ArrayLike) -> Floats:
        """Filter a block. The result has the block's shape, and a stream's first `latency` samples are 0.

        `block` has shape (samples,) or (samples, channels), any real type and any length, even 0. It is
        never changed. A sample that is not finite is replaced by the last good one.

        Raises:
            ValueError: The block has the wrong shape or type. The filter is as it was.
        """
        samples = checks.block(block, self._chain.channels)
        self._flat = np.ndim(block) == 1 and self._chain.channels == 1
        return self._shaped(self._chain.process(samples), len(samples))

    def flush(self) -> Floats:
        """End the stream, and return the `latency` samples that are still inside.

        They are shaped like the last block. A later `process` starts a new stream.
        """
        return self._shaped(self._chain.flush(), self.latency)

    def _shaped(self, out: Floats, count: int) -> Floats:
        if len(out) < count:
            out = np.concatenate([np.zeros((count - len(out), out.shape[1])), out])
        return out[:, 0] if self._flat else out
