// From values to places along an axis, and the ticks that fit there.

import { brief, clock, day } from "./words.js";

const [MINUTE, HOUR, DAY] = [60, 3600, 86400];
const TIME_STEPS = [
  ...[0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30].map((count) => count * MINUTE),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14, 30, 60, 90, 180, 360, 1800].map((count) => count * DAY),
];
// The digits that are labelled in each decade, and the least distance between two of them, in decades.
const LOG_TICKS = [[[1, 1.5, 2, 3, 4, 5, 7], 0.097], [[1, 2, 5], 0.3], [[1, 3], 0.47]];

export class Scale {
  /** `kind` is "linear", "log", "time", or "none" for an axis without ticks. `suffix` follows each label. */
  constructor(low, high, kind = "linear", suffix = "") {
    Object.assign(this, { low, high, kind, suffix });
    [this.warp, this.unwarp] = kind === "log" ? [Math.log, Math.exp] : [Number, Number];
    this.origin = this.warp(low);
    this.length = this.warp(high) - this.origin;
  }

  share(value) {
    return (this.warp(value) - this.origin) / this.length;
  }

  value(share) {
    return this.unwarp(this.origin + share * this.length);
  }

  /** As [value, label], with no two nearer than `1 / most` of the axis. */
  ticks(most) {
    if (this.kind === "none" || !(this.length > 0 && this.length < Infinity)) return [];
    most = Math.max(most, 1.5);
    const ticks = this.kind === "time" ? timeTicks : this.kind === "log" && this.high > 2.5 * this.low ? logTicks : linearTicks;
    return ticks(this, most)
      .filter(([value]) => Math.abs(this.share(value) - 0.5) < 0.5 + 1e-9)
      .map(([value, label]) => [value, label + this.suffix]);
  }
}

/** Round ends with some room, so that the axis stands still while the values wander. */
export function scaleAround(low, high, least) {
  const step = roundStep((Math.max(high - low, least) || 1) / 8);
  const spare = Math.max(least - (high - low), 0) / 2 + 0.4 * step;
  const bottom = Math.floor((low - spare) / step) * step;
  return new Scale(low >= 0 ? Math.max(bottom, 0) : bottom, Math.ceil((high + spare) / step) * step);
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least * (1 - 1e-9));
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

function linearTicks({ low, high, kind }, most) {
  const step = roundStep(((high - low) / most) * (kind === "log" ? 1.5 : 1));
  return multiples(low, high, step).map((value) => [value, brief(value, 9)]);
}

function logTicks({ low, high }, most) {
  const [bottom, top] = [Math.log10(low), Math.log10(high)];
  const room = (top - bottom) / most;
  const [factors] = LOG_TICKS.find(([, distance]) => distance >= room) ?? [[1]];
  const values = multiples(Math.floor(bottom), top, Math.ceil(room)).flatMap((power) =>
    factors.map((factor) => factor * 10 ** power),
  );
  return values.map((value) => [value, brief(value)]);
}

function timeTicks({ low, high }, most) {
  const step = TIME_STEPS.find((each) => each >= (high - low) / most) ?? TIME_STEPS.at(-1);
  if (step < HOUR) {
    return multiples(low, high, step).map((seconds) => {
      const date = new Date(Math.round(1000 * seconds));
      const fraction = step < 1 ? (date.getMilliseconds() / 1000).toFixed(step < 0.1 ? 2 : 1).slice(1) : "";
      return [seconds, clock(date, step < MINUTE) + fraction];
    });
  }
  // Hours, days and months follow the calendar of the browser's zone.
  const first = new Date(1000 * low);
  const [year, month, date] = [first.getFullYear(), first.getMonth(), first.getDate()];
  const days = Math.round(Date.UTC(year, month, date) / 1000 / DAY);
  const nth = (index) => {
    if (step < DAY) return new Date(year, month, date, (index * step) / HOUR);
    if (step < 30 * DAY) return new Date(year, month, date - (days % (step / DAY)) + (index * step) / DAY);
    return new Date(year, (index * step) / 30 / DAY);
  };
  const label = (tick) => {
    if (step < 30 * DAY) return tick.getHours() ? clock(tick, false) : day(tick);
    return tick.getMonth() ? tick.toLocaleDateString([], { month: "short" }) : String(tick.getFullYear());
  };
  const ticks = [];
  for (let index = 0; nth(index) <= 1000 * high; index++) ticks.push([nth(index) / 1000, label(nth(index))]);
  return ticks;
}
