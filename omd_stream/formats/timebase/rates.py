"""A signal's rate and its lost rows, from its time, its counter and what the file states."""

import math
from typing import NamedTuple

from omd_stream.formats.columns import Column
from omd_stream.formats.reader import RATE_FLAG, warn
from omd_stream.formats.timebase.axes import Axes, agrees, has_unit, seconds_per_unit, steps_evenly, tidy
from omd_stream.formats.timebase.clock import Hole

# Bursts that are denser, briefer and smaller than this are packets, and not separate recordings.
_PACKET_DENSITY, _PACKET_SECONDS, _PACKET_ROWS = 2.5, 2.0, 256


class Pace(NamedTuple):
    rate: float | None
    holes: tuple[Hole, ...] = ()


class Pacer:
    """In a `stream`, holes are only warned of, since its reader marks them itself."""

    def __init__(self, axes: Axes, given_rate: float | None, stream: bool) -> None:
        self._axes, self._given, self._stream = axes, given_rate, stream

    def pace(self, signal: Column) -> Pace:
        """Raises ValueError where the signal's time cannot be trusted."""
        time, counter = self._axes.time_of(signal), self._axes.counter_of(signal)
        if (
            time
            and math.isnan(time.timing.step)
            and not time.timing.reverses
            and (signal.rate or self._given)
        ):
            time = None
        if time is None:
            return Pace(signal.rate, self._counted_holes(counter, signal.rate))
        timing = time.timing
        seconds, assumption = seconds_per_unit(time, timing)
        # Uneven times hide lost rows, which a counter still shows.
        counted = counter if timing.bursts or (timing.jitter > 0.1 and not timing.holes) else None
        spread = 1 + counted.timing.lost / counted.length if counted else 1
        rate = tidy(spread / (timing.step * seconds), timing.error) if seconds and timing.step > 0 else None
        if timing.fault and self._is_arrival_time(time, counter, signal.rate, spread):
            if not (signal.rate or self._given):
                warn(
                    f"{time.called} {timing.fault}, as times of arrival do; using the mean rate, "
                    f"{rate or 0:g} Hz. If the recording paused between them instead, {RATE_FLAG}"
                )
            return Pace(signal.rate or rate, self._counted_holes(counted, rate))
        # Where the file tells its own rate, giving one is the way to take its rows as they are.
        is_overruled = timing.fault or (timing.holes and self._given and has_unit(time))
        if is_overruled:
            self._refuse(time, rate)
        if self._given:
            if time in self._axes.guessed and not agrees(timing.step, self._given):
                warn(f"{time.called} rises evenly, so it is taken for time, not a channel")
        else:
            rate = self._weighed(time, rate, signal.rate, assumption)
        return Pace(rate, () if is_overruled else self._marked(time) or self._counted_holes(counted, rate))

    def _is_arrival_time(
        self, time: Column, counter: Column | None, stated: float | None, spread: float
    ) -> bool:
        """Whether the rows are even although their times are not."""
        timing, known = time.timing, stated or self._given
        # Only a device numbers its rows with a counter that wraps; a program may number what is left.
        vouched = bool(counter and counter.clock and counter.clock.period and not counter.timing.fault)
        if known:
            return bool(timing.bursts or (vouched and not timing.holes)) and agrees(
                timing.step / spread, known
            )
        seconds = seconds_per_unit(time, timing)[0]
        if not (timing.bursts and seconds):
            return False
        rows, step_within = timing.bursts
        is_packet = rows <= _PACKET_ROWS and rows * timing.step * seconds <= _PACKET_SECONDS
        return vouched or (is_packet and timing.step >= _PACKET_DENSITY * step_within)

    def _weighed(self, time: Column, measured: float | None, stated: float | None, assumption: str) -> float:
        """The rate that the times give, or the stated one where they cannot tell the two apart."""
        timing = time.timing
        if timing.doubt:
            warn(f"{time.called} {timing.doubt}; using the mean rate, or {RATE_FLAG}")
        if stated and (measured is None or abs(stated / measured - 1) <= 2 * timing.error):
            return stated
        if measured is None:
            raise ValueError(f"{time.called} is in an unknown unit, {time.unit!r}: {RATE_FLAG}")
        if stated:
            if abs(stated / measured - 1) <= 0.01:
                return measured
            in_ticks = assumption and time.clock and time.clock.whole  # Of a device's own clock.
            if not has_unit(time) and (in_ticks or agrees(timing.step, stated) or time in self._axes.guessed):
                return stated
            assumption = f"is trusted over the {stated:g} Hz that the file states"
        if assumption:
            warn(f"{time.called} {assumption}, for {measured:g} Hz; if that is wrong, {RATE_FLAG}")
        return measured

    def _counted_holes(self, counter: Column | None, rate: float | None) -> tuple[Hole, ...]:
        if counter is None:
            return ()
        if counter.timing.reverses:
            warn(f"{counter.called} {counter.timing.fault}; the rows are taken as one recording")
        elif not (steps_evenly(counter) or counter.timing.holes):
            warn(f"{counter.called} counts unevenly, so lost rows cannot be told; all are taken as even")
        elif counter.timing.holes and counter.timing.fault:
            self._refuse(counter, rate)
        elif not counter.timing.fault:
            return self._marked(counter)
        return ()

    def _marked(self, axis: Column) -> tuple[Hole, ...]:
        timing = axis.timing
        if timing.holes:
            warn(f"{axis.called} {timing.first_hole}; {timing.lost} lost row(s) in all are read as NaN")
        return timing.holes

    def _refuse(self, axis: Column, rate: float | None) -> None:
        timing = axis.timing
        problem = f"{axis.called} {timing.fault or timing.first_hole}"
        if self._stream and timing.holes:
            warn(problem)
        elif self._given:
            warn(f"{problem}; the rows are taken as evenly spaced, at the rate given")
        else:
            advice = f" (most rows are at {rate:g} Hz)" if rate else ""
            if rate and timing.bursts:
                within = rate * timing.step / timing.bursts.step_within
                advice = f" (the mean is {rate:g} Hz; if the recording paused, a burst has {within:.4g} Hz)"
            raise ValueError(f"{problem}. To take the rows as evenly spaced anyway, {RATE_FLAG}{advice}")
