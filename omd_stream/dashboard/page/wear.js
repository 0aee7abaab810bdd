// A wear rule's bands: how far each has risen, beside how far it may.

import { BAD, BAD_TEXT, HUES, TEXT } from "./colours.js";
import { spacer } from "./plot.js";
import { Scale, scaleAround } from "./scales.js";
import { brief, measure, ruleOf } from "./words.js";

const GAP = 0.12; // On either side of a bar, as a share of its place.
const [CALM, NEAR] = HUES;
const NEAR_DB = 2;

const isOverall = ({ part }) => part.endsWith("overall");

/** The history does not keep a band's edges. */
export function bandName(value) {
  const { band, part } = value;
  return band && !isOverall(value) ? `${brief(band[0], 4)}–${brief(band[1], 4)} Hz` : part.replace("wear ", "");
}

/** The overall level, and the band that came nearest to its limit in this span, which seldom changes. */
export function wearTrends(values) {
  const nearness = ({ high, upper_limit }) => high.reduce((most, rise, at) => Math.max(most, rise / upper_limit[at]), -Infinity);
  const [worst] = values.filter((each) => !isOverall(each)).sort((one, other) => nearness(other) - nearness(one));
  return [values.find(isOverall), worst].filter(Boolean);
}

/** At the plots' right edge. `newest` gives the index of a value's newest point, or null if that is not current. */
export function wearScene(picture, values, newest) {
  const bars = values.toSorted((one, other) => one.part.localeCompare(other.part)).map((value) => {
    const { band, high, upper_limit } = value;
    const [name, overall, at] = [bandName(value), isOverall(value), newest(value)];
    const [rise, limit] = [high[at] ?? NaN, upper_limit[at] ?? NaN];
    return { name, band, overall, rise, limit, colour: rise > limit ? BAD : rise > limit - NEAR_DB ? NEAR : CALM };
  });
  const known = bars.filter(({ rise }) => Number.isFinite(rise));
  const levels = known.flatMap(({ rise, limit }) => [rise, limit || 0]);
  const [worst] = known.toSorted((one, other) => other.rise / other.limit - one.rise / one.limit);
  const key = ({ name, rise, limit, colour }) => {
    return { name, value: `${measure(rise, "dB")}; limit ${measure(limit, "dB")}`, colour, tone: rise > limit && "bad" };
  };
  return {
    name: `Wear by band${ruleOf(values[0]) && ` of ${ruleOf(values[0])}`}`,
    about: "dB over what was learned; the dashes are each band's limit",
    x: new Scale(0, bars.length, "none"),
    y: scaleAround(Math.min(0, ...levels), Math.max(0, ...levels), 10),
    keys: worst ? [{ name: "nearest to its limit:" }, key(worst)] : [],
    empty: !worst && "No current levels.",
    paint(plot) {
      bars.forEach(({ rise, limit, colour }, place) => {
        const [left, right] = [plot.px(place + GAP), plot.px(place + 1 - GAP)];
        plot.fill(new Path2D(`M${left} ${plot.py(0)}V${plot.py(rise)}H${right}V${plot.py(0)}`), colour, 0.8);
        const dashes = { colour: rise > limit ? TEXT : BAD_TEXT, width: 2, dash: [4, 4] };
        plot.stroke(new Path2D(`M${left} ${plot.py(limit)}H${right}`), dashes);
      });
      plot.level(0, { colour: TEXT, alpha: 0.4 });
    },
    margins: (plot) => labelBars(plot, bars),
    describe: (place) => [key(bars[Math.min(Math.floor(place), bars.length - 1)])],
    *table() {
      yield ["channel_name", "band", "band_low", "band_high", "rise", "limit", "unit"];
      for (const { name, band, rise, limit } of bars) yield [picture.name, name, band?.[0], band?.[1], rise, limit, "dB"];
    },
  };
}

/** A band's lower edge stands at its bar's left, where there is room. */
function labelBars(plot, bars) {
  const free = spacer();
  const labels = bars.map(({ name, band, overall }, place) => {
    if (overall) return ["all", plot.px(place + 0.5)];
    return band ? [`${brief(band[0], 3)} Hz`, plot.px(place)] : [name, plot.px(place + 0.5)];
  });
  for (const [words, x] of [labels.at(-1), ...labels.slice(0, -1)]) {
    const half = plot.pen.measureText(words).width / 2 + 0.5 * plot.rem;
    if (free(x - half, x + half)) plot.text(words, x, plot.bottom + 0.8 * plot.rem, { align: "center" });
  }
}
