// A bearing's envelope spectrum, with cursors at each fault's rate of impacts and its harmonics.

import { DIM, TEXT, valueColour } from "./colours.js";
import { paintLimits } from "./marks.js";
import { spacer } from "./plot.js";
import { Scale } from "./scales.js";
import { choose, view } from "./view.js";
import { brief, moment } from "./words.js";

const HARMONICS = ["1st", "2nd", "3rd", "4th"];

export function envelopeScene(picture, { rule, label, time, step, levels, faults, rpm, measured, band, limit }) {
  const orders = Float64Array.from(levels, (_, index) => index * step);
  const reach = Math.min(3.3 * Math.max(...faults.map(([, order]) => order), 1), orders.at(-1) || 1);
  const ends = view.last_order > view.first_order ? [view.first_order ?? 0, view.last_order] : [0, reach];
  const x = new Scale(...ends, "linear", "×");
  const peak = levels.reduce((most, level) => (level > most ? level : most), limit ?? 10);
  const inHertz = (order) => (rpm ? `, ${brief((order * rpm) / 60, 4)} Hz` : "");
  const raised = picture.alarms.filter((alarm) => (alarm.until ?? Infinity) >= time);
  const cursors = faults.map(([fault, order], index) => {
    const blamed = raised.some((alarm) => alarm.rule === rule && alarm.part === fault);
    return { fault, order, colour: valueColour(fault, index, faults.length), blamed };
  });
  const old = Math.abs(picture.until - time) > 5 ? `, at ${moment(time)}` : "";
  const speed = rpm ? `${brief(rpm, 4)} rpm${measured === false ? " (as stated, not measured)" : ""}` : "";
  return {
    name: `Envelope spectrum${label && ` of ${label}`}`,
    about: `dB against impacts per turn; peaks on a part's cursors point to that part${old}`,
    wide: true,
    x,
    y: new Scale(0, 10 * Math.ceil(Math.min(peak, 1000) / 8 + 0.3)),
    keys: [
      ...cursors.map(({ fault, order, colour, blamed }) => {
        return { name: fault, value: `${brief(order, 4)}×${inHertz(order)}`, colour, tone: blamed && "bad" };
      }),
      ...(speed ? [{ name: "shaft", value: speed }] : []),
      ...(band[1] ? [{ name: "envelope of", value: `${brief(band[0], 3)}–${brief(band[1], 3)} Hz` }] : []),
    ],
    zoomX(low, high) {
      const [first_order, last_order] = [Math.max(low, 0), high - Math.min(low, 0)].map((order) => Number(order.toFixed(4)));
      if (last_order - first_order > step && last_order < 1e4) choose({ first_order, last_order });
    },
    paint(plot) {
      paintCursors(plot, cursors);
      const curve = plot.path(orders, levels, 0, levels.length);
      plot.stroke(curve, { colour: TEXT, width: 0.09 * plot.rem, alpha: 0.9 });
      curve.lineTo(plot.px(orders.at(-1)), plot.bottom);
      curve.lineTo(plot.px(0), plot.bottom);
      plot.fill(curve, TEXT, 0.1);
      paintLimits(plot, limit === null ? [] : [{ level: limit, label: `limit ${brief(limit)}` }]);
    },
    describe(order, _, plot) {
      const near = (other) => Math.abs(plot.px(other) - plot.px(order)) < 5;
      const nearest = Math.min(Math.round(order / step), levels.length - 1);
      const at = [...orders.keys()].filter((k) => near(orders[k])).reduce((a, b) => (levels[b] > levels[a] ? b : a), nearest);
      const named = [...cursors, { fault: "shaft", order: 1, colour: DIM }].flatMap(({ fault, order: own, colour }) => {
        const multiple = Math.round(order / own);
        return multiple && near(multiple * own) ? [{ name: `${multiple} × ${fault}`, colour }] : [];
      });
      return [{ name: `order ${brief(orders[at], 4)}${inHertz(orders[at])}`, value: measure(levels[at], "dB") }, ...named];
    },
    *table() {
      yield ["order", "frequency", "level"];
      for (const [at, order] of orders.entries()) {
        if (order >= x.low && order <= x.high) yield [order, rpm && (order * rpm) / 60, levels[at]];
      }
    },
  };
}

/** The cursors of a fault that is in alarm are solid, and the others step back. */
function paintCursors(plot, cursors) {
  const calm = cursors.every(({ blamed }) => !blamed);
  const rows = [spacer(), spacer()];
  for (let multiple = 1; multiple <= HARMONICS.length; multiple++) {
    for (const { fault, order, colour, blamed } of cursors.toSorted((one, other) => other.blamed - one.blamed)) {
      const alpha = blamed ? 0.75 : (calm ? 0.75 : 0.45) / multiple ** 0.5;
      const words = multiple === 1 ? fault : blamed && !plot.narrow ? `${multiple} × ${fault}` : HARMONICS[multiple - 1];
      const half = plot.pen.measureText(words).width / 2 + 3;
      const x = Math.max(plot.px(multiple * order), plot.px(multiple * order) < plot.left ? -1e4 : plot.left + half);
      const row = x + half < plot.right ? rows.findIndex((free) => free(x - half, x + half)) : -1;
      const style = blamed ? { colour, alpha, width: 0.25 * plot.rem } : { colour, alpha, dash: [3, 4] };
      plot.upright(multiple * order, style, plot.top + (Math.max(row, 0) + 1.2) * plot.rem);
      if (row >= 0) plot.text(words, x, plot.top + (row + 0.5) * plot.rem, { colour, align: "center", backed: true });
    }
  }
}
