// What the rules measure: each value's trend against its limit, and a bearing's evidence above all else.

import { colourOf, valueColour } from "./colours.js";
import { envelopeScene } from "./envelope.js";
import { describeMoment, indexAt, limitsOf, overTime, paintLimits, paintMarks, stretches } from "./marks.js";
import { Plot, SIDE } from "./plot.js";
import { byId, fill, showKeys, writeName } from "./rows.js";
import { Scale, scaleAround } from "./scales.js";
import { bandName, wearScene, wearTrends } from "./wear.js";
import { degrees, iso, measure, nameOf, ruleOf } from "./words.js";

const MOST_PANELS = 12;
const [SCORES, WEAR, SPEED, PHASE] = ["Fault scores", "Wear", "Shaft speed", "Order phase"];
// These stand above all else, in a panel for each rule.
const MAIN = [SCORES, WEAR];
// Values of one kind share a panel. Any other value has one to itself.
const KINDS = [
  [({ part, unit }) => unit === "dB" && /(race|ball|cage)$/.test(part), SCORES, "dB over the noise"],
  [({ part }) => part.startsWith("wear "), WEAR, "dB over what was learned: overall, and in the worst band"],
  [({ unit }) => unit === "rpm", SPEED, ""],
  [({ unit }) => unit === "°", PHASE, "degrees, against the tachometer's pulse"],
  [({ unit }) => unit === "mm/s", "Velocity", "RMS"],
  [({ part }) => part === "missing", "Prominence", "dB over the noise"],
  [({ part }) => ["crest factor", "kurtosis"].includes(part), "Impulsiveness", "rises with impacts"],
];
const plots = new WeakMap();

export function showEvidence(picture) {
  const wear = Map.groupBy(picture.values.filter(({ part }) => part.startsWith("wear ")), ({ rule }) => rule);
  const isShownElsewhere = ({ rule, part }) => {
    return ["amplitude", "speed known"].includes(part) || (part.startsWith("wear") && wear.has(rule));
  };
  const others = picture.values.filter((value) => !isShownElsewhere(value)).map(inDegrees);
  const trends = panelsOf([...others, ...[...wear.values()].flatMap(wearTrends)]).map((each) => trendScene(picture, each));
  const spectra = [
    ...picture.envelopes.map((envelope) => envelopeScene(picture, envelope)),
    ...[...wear.values()].map((bands) => wearScene(picture, bands, (band) => newest(picture, band))),
  ];
  // Without a spectrum beside them, the scores line up with the plots below.
  const main = trends.filter(({ kind }) => MAIN.includes(kind)).map((each) => ({ ...each, right: spectra.length ? null : SIDE }));
  showPanels(byId("evidence"), [...spectra, ...main]);
  showPanels(byId("trends"), trends.filter(({ kind }) => !MAIN.includes(kind)));
}

/** In the order of `KINDS`. */
function panelsOf(values) {
  const panels = new Map();
  for (const value of values) {
    const rank = [...KINDS, [() => true]].findIndex(([fits]) => fits(value));
    const [, kind, about] = KINDS[rank] ?? [null, value.label, value.unit];
    const title = MAIN.includes(kind) && value.rule ? `${kind} of ${ruleOf(value)}` : kind;
    if (!panels.has(title)) panels.set(title, { rank, kind, title, about, values: [] });
    panels.get(title).values.push(value);
  }
  return [...panels.values()].sort((one, other) => one.rank - other.rank);
}

/** An angle's line breaks where it wraps around. */
function inDegrees(value) {
  if (value.unit !== "rad") return value;
  const high = value.high.map(degrees);
  const starts = [...high.keys()].filter((at) => value.starts.includes(at) || Math.abs(high[at] - high[at - 1]) > 180);
  const [upper_limit, lower_limit] = [value.upper_limit.map(degrees), value.lower_limit.map(degrees)];
  return { ...value, unit: "°", high, low: high, upper_limit, lower_limit, starts };
}

function showPanels(parent, scenes) {
  parent.hidden = !scenes.length;
  fill(parent, "evidence-plot", scenes.slice(0, MOST_PANELS), ({ name, about, keys, wide }, section) => {
    if (!plots.has(section)) plots.set(section, new Plot(section));
    showKeys(section.querySelector(".legend"), keys);
    section.classList.toggle("single", keys.length === 1);
    section.classList.toggle("wide", Boolean(wide));
    section.querySelector("canvas").ariaLabel = name;
    section.querySelector(".about").title = about;
    writeName(section.querySelector(".title"), name);
    return { about };
  });
  [...parent.children].forEach((section, index) => plots.get(section).show(scenes[index]));
}

/** The index of a value's last point, unless it has since ceased to be measured. */
function newest({ until, newest, renewed, snapshots }, { name, time, step }) {
  if (renewed) return renewed.includes(name) ? time.length - 1 : null;
  if (snapshots) return time.length - 1;
  const usual = Math.max(step.at(-1), time.at(-1) - time.at(-2) || 0, 1);
  return Math.min(until, newest || until) - time.at(-1) < 3 * usual ? time.length - 1 : null;
}

/** Whether an alarm is about a value. A rule's name that merely begins like another's is another rule. */
function judges(alarm, { name, rule, part }) {
  if ([name, `${name}_threshold`].includes(alarm.name)) return true;
  return part !== "" && alarm.rule === rule && alarm.part.startsWith(part.replace(/^wear .*/, "wear"));
}

/** A line's name in the legend, and its colour. An order's phase takes both from its mode. */
function lookOf(picture, kind, value, index, count) {
  const order = Object.keys(picture.orders).find((id) => value.part === `order phase ${picture.orders[id]}`);
  if (order) return { name: nameOf(picture, order), colour: colourOf(Number(order)) };
  const name = kind === WEAR ? bandName(value) : kind === SCORES ? value.part : value.brief;
  return { name, colour: valueColour(value.part, index, count) };
}

function trendScene(picture, { kind, title, about, values }) {
  const looks = values.map((value, index) => lookOf(picture, kind, value, index, values.length));
  const limits = limitsOf(values);
  const levels = [...limits.map(({ level }) => level), ...values.flatMap(({ low, high }) => [...low, ...high])];
  const [low, high] = [Math.min, Math.max].map((extreme) => levels.reduce((one, other) => extreme(one, other), levels[0] ?? 0));
  const isRate = values.every(({ unit }) => ["rpm", "Hz"].includes(unit));
  const key = (value, index, at) => {
    const { unit, high, low, upper_limit, lower_limit } = value;
    const beyond = high[at] > upper_limit[at] || low[at] < lower_limit[at];
    return { ...looks[index], value: measure(high[at], unit), tone: beyond && "bad" };
  };
  return {
    ...overTime(picture),
    kind,
    name: title,
    about,
    y: kind === PHASE ? new Scale(-190, 190) : scaleAround(isRate ? low : Math.min(low, 0), high, kind === SPEED ? high / 50 : 0),
    keys: values.map((value, index) => key(value, index, newest(picture, value))),
    paint(plot) {
      paintLimits(plot, limits);
      values.forEach((value, index) => {
        const { colour } = looks[index];
        for (const [start, stop] of stretches(value)) {
          plot.fill(plot.ribbon(value.time, value.low, value.high, start, stop), colour, 0.2);
          const width = plot.rem * (stop - start === 1 ? 0.28 : 0.13);
          plot.stroke(plot.path(value.time, value.high, start, stop), { colour, width });
        }
      });
      paintMarks(plot, picture, { own: (alarm) => values.some((value) => judges(alarm, value)) });
    },
    describe: (time, _, plot) => [
      ...describeMoment(plot, picture, time),
      ...values.flatMap((value, index) => {
        const at = stretches(value).map((ends) => indexAt(plot, value.time, ...ends, time)).find((each) => each !== null);
        return at === undefined ? [] : [key(value, index, at)];
      }),
    ],
    *table() {
      yield ["time", "step", "channel_name", "name", "high", "low", "limit", "lower_limit", "unit"];
      for (const { name, unit, time, step, high, low, upper_limit, lower_limit } of values) {
        for (const at of time.keys()) {
          yield [iso(time[at]), step[at], picture.name, name, high[at], low[at], upper_limit[at], lower_limit[at], unit];
        }
      }
    },
  };
}
