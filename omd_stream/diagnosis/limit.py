"""The rule that holds a band's mode, or a shaft order, within limits."""

import math

import numpy as np

from omd_stream.common import checks
from omd_stream.common.arrays import Band, Floats
from omd_stream.diagnosis.check import Check, Excuse, Setup, require_range, shaft_excuse
from omd_stream.diagnosis.rule import Bounds, HopThreshold, Rule
from omd_stream.diagnosis.verdicts import Evidence
from omd_stream.stream.readings import Readings

_NO_MODE = Excuse("the band holds no mode whose frequency could be read", "waiting")
_TOO_FAST = Excuse("the order lies too near to half the sample rate at this speed", "waiting")


class Limit(Rule, frozen=True):
    """Raises `amplitude` or `frequency` while the mode in a band, or a shaft order, is outside its limits.

    Args:
        band: (low, high) in Hz. It becomes one of the engine's fixed bands.
        order: In place of a band, a multiple of the shaft's rate: 1 for imbalance, 2 for misalignment, the
            number of teeth for a gear mesh. It becomes one of the engine's orders, which need `rpm`.
        min_amplitude, max_amplitude: In the input's units.
        min_frequency, max_frequency: In Hz, inside the band.
        hysteresis: How far inside a limit the value must return: a share of the amplitude limit, or of the
            distance from a limit to the middle of the allowed range, if that is less.
        name: Goes before the alarms' names, as in `shaft_amplitude`.
        channel: Only this channel. By default, each one but a tachometer's.
        hold: Seconds for which a change must last.
        when: A `Threshold`. The rule is judged only while that is kept, and is idle otherwise.

    Example:
        >>> x = 3 * np.sin(2 * np.pi * 50 * np.arange(4000) / 1000)
        >>> monitor = omd.Monitor(1000, [omd.Limit((45, 55), max_amplitude=2)], window=1024)
        >>> [(alarm.name, round(alarm.value, 2)) for alarm in monitor.push(x)]
        [('amplitude', 3.0)]
    """

    band: Band | None = None
    min_amplitude: float | None = None
    max_amplitude: float | None = None
    min_frequency: float | None = None
    max_frequency: float | None = None
    hysteresis: float = 0.1
    order: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.band is None) == (self.order is None):
            raise ValueError("a limit needs either a band, as (low, high) in Hz, or an order of the shaft")
        if self.order is not None:
            checks.positive("order", self.order)
        low, high = (0, math.inf) if self.band is None else checks.band(self.band, math.inf)
        require_range("hysteresis", self.hysteresis, 0, 1)
        if not self._bounds():
            raise ValueError("a limit needs min_amplitude, max_amplitude, min_frequency or max_frequency")
        for quantity, (least, most) in self._bounds().items():
            for side, limit in (("min", least), ("max", most)):
                if limit is not None:
                    checks.positive(f"{side}_{quantity}", limit)
                    if quantity == "frequency" and not low < limit < high:
                        raise ValueError(
                            f"{side}_frequency {limit:g} Hz must lie inside the band {low:g}:{high:g} Hz, "
                            "or the mode is lost before it gets there: widen the band"
                        )
            if least is not None and most is not None and least >= most:
                raise ValueError(f"min_{quantity} must be below max_{quantity}")

    def _bounds(self) -> dict[str, tuple[float | None, float | None]]:
        bounds = {
            "amplitude": (self.min_amplitude, self.max_amplitude),
            "frequency": (self.min_frequency, self.max_frequency),
        }
        return {quantity: limits for quantity, limits in bounds.items() if limits != (None, None)}

    def _checks(self, setup: Setup, channels: list[int]) -> list[Check]:
        return [_ModeThreshold(self, quantity, setup, channels) for quantity in self._bounds()]


class _ModeThreshold(HopThreshold):
    def __init__(self, rule: Limit, quantity: str, setup: Setup, channels: list[int]) -> None:
        self._quantity, self._order, self._place = quantity, rule.order or 0, 0
        self._band = band = None if rule.band is None else checks.band(rule.band, setup.fs)
        bounds, in_hertz = Bounds(*rule._bounds()[quantity], rule.hysteresis), quantity == "frequency"
        if band and in_hertz:
            bounds = bounds._replace(extent=band)
        name, holds = rule._named(quantity), (rule.hold, rule.hold)
        super().__init__(setup, channels, name, bounds, holds, unit="Hz" * in_hertz, band=band)
        self.flat_is_low = not in_hertz
        where = f"in {band[0]:g}:{band[1]:g} Hz" if band else f"of order {rule.order:g}"
        self._wording = f"{quantity} {{value:.6g}} {where}; the limit is {{limit:g}}"

    def measure(self, readings: Readings, setup: Setup) -> Floats:
        band = self._band  # Its place moves when the rules change.
        self._place = setup.bands.index(band) if band else len(setup.bands) + setup.orders.index(self._order)
        return np.asarray(getattr(readings, self._quantity)[:, self.own, self._place])

    def explain(self, readings: Readings, hop: int, channel: int, value: float, limit: float) -> Evidence:
        place = hop, channel, self._place
        frequency, band = readings.frequency[place], self._band or tuple(readings.band[place])
        return Evidence(0 if math.isnan(frequency) else frequency, value, limit, band, self._wording)

    def excuse(self, readings: Readings) -> Excuse:
        return _NO_MODE if self._band else shaft_excuse(readings, _TOO_FAST)
