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
// Values of one kind share a panel; of the first two, only those of one rule. Any other value has one to itself.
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
  const panels = new Map();
  const panelOf = (kind, about, rule = "") => {
    const title = rule ? `${kind} of ${rule}` : kind;
    if (!panels.has(title)) panels.set(title, { kind, title, about, values: [] });
    return panels.get(title);
  };
  const wear = Map.groupBy(picture.values.filter(({ part }) => part.startsWith("wear ")), ({ rule }) => rule);
  const others = picture.values.filter(({ part }) => !/^(amplitude$|speed known|wear)/.test(part));
  for (const value of [...others.map(inDegrees), ...[...wear.values()].flatMap(wearTrends)]) {
    const [, kind, about] = KINDS.find(([fits]) => fits(value)) ?? [null, value.label, value.unit];
    panelOf(kind, about, [SCORES, WEAR].includes(kind) ? ruleOf(value) : "").values.push(value);
  }
  const rank = ({ kind }) => (KINDS.findIndex(([, each]) => each === kind) + 1 || KINDS.length + 1);
  const trends = [...panels.values()].sort((one, other) => rank(one) - rank(other)).map((each) => trendScene(picture, each));
  const spectra = [
    ...picture.envelopes.map((envelope) => envelopeScene(picture, envelope)),
    ...[...wear.values()].map((bands) => wearScene(picture, bands.map((band) => ({ ...band, at: newest(picture, band) })))),
  ];
  // Without a spectrum beside them, the scores line up with the plots below.
  const isMain = ({ kind }) => [SCORES, WEAR].includes(kind);
  showPanels(byId("evidence"), [...spectra, ...trends.filter(isMain).map((each) => ({ ...each, right: spectra.length ? null : SIDE }))]);
  showPanels(byId("trends"), trends.filter((each) => !isMain(each)));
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
  return [name, `${name}_threshold`].includes(alarm.name) || Boolean(part && alarm.rule === rule && alarm.part.startsWith(part.replace(/^wear .*/, "wear")));
}

function trendScene(picture, { kind, title, about, values }) {
  const orderOf = ({ part }) => Object.keys(picture.orders).find((id) => part === `order phase ${picture.orders[id]}`);
  const colours = values.map((value, index) => (orderOf(value) ? colourOf(Number(orderOf(value))) : valueColour(value.part, index, values.length)));
  const names = values.map((value) => {
    if (orderOf(value)) return nameOf(picture, orderOf(value));
    return { [WEAR]: bandName(value), [SCORES]: value.part }[kind] ?? value.brief;
  });
  const limits = limitsOf(values);
  const levels = [...limits.map(({ level }) => level), ...values.flatMap(({ low, high }) => [...low, ...high])];
  const [low, high] = [Math.min, Math.max].map((extreme) => levels.reduce((one, other) => extreme(one, other), levels[0] ?? 0));
  const isRate = values.every(({ unit }) => ["rpm", "Hz"].includes(unit));
  const key = (value, index, at) => {
    const { unit, high, low, upper_limit, lower_limit } = value;
    const beyond = high[at] > upper_limit[at] || low[at] < lower_limit[at];
    return { name: names[index], value: measure(high[at], unit), colour: colours[index], tone: beyond && "bad" };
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
        for (const [start, stop] of stretches(value)) {
          plot.fill(plot.ribbon(value.time, value.low, value.high, start, stop), colours[index], 0.2);
          const width = plot.rem * (stop - start === 1 ? 0.28 : 0.13);
          plot.stroke(plot.path(value.time, value.high, start, stop), { colour: colours[index], width });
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
