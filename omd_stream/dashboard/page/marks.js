// What every plot over time shares: its axis, alarms and events as marks, and limits as lines.

import { BAD, BAD_TEXT, DIM } from "./colours.js";
import { spacer } from "./plot.js";
import { Scale } from "./scales.js";
import { chooseTimes, view } from "./view.js";
import { brief, moment } from "./words.js";

const NEAR_PIXELS = 6;

/** While a gesture is ahead of the server, the last picture is drawn where the view now lies. */
export function overTime(picture) {
  const until = Math.min(view.until ?? picture.until, picture.present);
  const since = until - (view.span ?? picture.until - picture.since);
  return { x: new Scale(since, until, "time"), zoomX: chooseTimes };
}

/** An alarm that is not this plot's `own` gets only a faint line, so that it blames nothing here. */
export function paintMarks(plot, { alarms, events }, { labelled = false, own = () => true } = {}) {
  const free = spacer();
  for (const [time] of events) plot.upright(time, { colour: DIM, alpha: 0.5, dash: [2, 4] });
  for (const alarm of alarms.toReversed()) {
    const { label, raised, until } = alarm;
    plot.upright(raised, { colour: BAD, alpha: own(alarm) ? 0.8 : 0.35 });
    if (!own(alarm)) continue;
    const [from, to] = [Math.max(plot.px(raised), plot.left - 9), Math.min(plot.px(until ?? Infinity), plot.right)];
    plot.fill(new Path2D(`M${from} ${plot.top}H${Math.max(to, from + 2)}v${0.22 * plot.rem}H${from}`), BAD, 0.9);
    const width = plot.pen.measureText(label).width;
    const x = Math.min(Math.max(from, plot.left) + 5, plot.right - width - 4);
    if (labelled && free(x - 5, x + width + 5)) {
      plot.text(label, x, plot.top + 0.9 * plot.rem, { colour: BAD_TEXT, backed: true });
    }
  }
}

/** The tooltip's time, and the marks that the pointer is on. */
export function describeMoment(plot, { alarms, events }, time) {
  const near = (other) => Math.abs(plot.px(other) - plot.px(time)) < NEAR_PIXELS;
  const { low, high } = plot.scene.x;
  return [
    { name: moment(time, high - low < 200 ? 2 : 0) },
    ...alarms.filter(({ raised }) => near(raised)).slice(-3).map(({ label, detail }) => ({ name: label, value: detail, colour: BAD })),
    ...events.filter(([at]) => near(at)).slice(-3).map(([, name, value]) => ({ name, value, colour: DIM })),
  ];
}

/** Each limit of some values, as it was at each time: a level, from when to when it held, and its label. */
export function limitsOf(values, named = false) {
  const limits = new Map();
  for (const value of values) {
    for (const [levels, word] of [[value.upper_limit, "limit"], [value.lower_limit, "lower limit"]]) {
      for (const { level, since, until } of steps(value, levels)) {
        const label = `${named ? `${value.label} ` : ""}${word} ${brief(level, value.unit === "dB" ? 3 : 6)}`;
        limits.set(`${level} ${since} ${until}`, { level, since, until, label });
      }
    }
  }
  return [...limits.values()].sort((one, other) => other.until - one.until);
}

/** The last step outlasts its value only by the time until the next is due. */
function* steps({ time, step }, levels) {
  const end = time.at(-1) + 2 * Math.max(step.at(-1), 1);
  for (let start = 0, stop = 1; stop <= levels.length; stop++) {
    if (levels[stop] === levels[start]) continue;
    if (Number.isFinite(levels[start])) yield { level: levels[start], since: time[start], until: time[stop] ?? end };
    start = stop;
  }
}

export function paintLimits(plot, limits) {
  const [free, path] = [spacer(), new Path2D()];
  const labelled = [];
  for (const { level, label, since = -Infinity, until = Infinity } of limits) {
    const y = Math.floor(plot.py(level)) + 0.5;
    if (y < plot.top || y > plot.bottom) continue;
    const to = Math.min(plot.px(until), plot.right);
    const from = Math.max(Math.min(plot.px(since), to - NEAR_PIXELS), plot.left);
    path.moveTo(from, y);
    path.lineTo(to, y);
    const at = y + (y - plot.top < 1.4 * plot.rem ? 0.65 : -0.6) * plot.rem;
    const { width } = plot.pen.measureText(label);
    const fits = to - from > width || !labelled.length;
    if (fits && free(at, at + plot.rem)) labelled.push([label, Math.min(from + 5, plot.right - width - 4), at]);
  }
  plot.stroke(path, { colour: BAD, alpha: 0.8, dash: [5, 5] });
  for (const place of labelled) plot.text(...place, { colour: BAD_TEXT, backed: true });
}

/** Each unbroken stretch of some columns, as its first index and the one after its last. */
export function stretches({ starts, time }) {
  return Array.from(starts, (start, index) => [start, starts[index + 1] ?? time.length]);
}

/** The index of the point of a stretch that is nearest in time, or null if the pointer is off its ends. */
export function indexAt(plot, time, start, stop, wanted) {
  const reach = (NEAR_PIXELS * plot.scene.x.length) / plot.width;
  if (wanted < time[start] - reach || wanted > time[stop - 1] + reach) return null;
  let best = start;
  while (best + 1 < stop && Math.abs(time[best + 1] - wanted) <= Math.abs(time[best] - wanted)) best++;
  return best;
}
