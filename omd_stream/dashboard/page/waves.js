// The input, its strongest modes and the rest, each in a lane of its own.

import { colourOf, DIM, TEXT } from "./colours.js";
import { SIDE } from "./plot.js";
import { Scale } from "./scales.js";
import { pick, view } from "./view.js";
import { brief, measure, nameOf } from "./words.js";

export function waveScene(picture) {
  const { seconds = 0.01, lanes: given = [] } = picture.waves ?? {};
  const shown = given.some(([key]) => key === view.mode) ? given.filter(([key]) => key === view.mode || key === "input") : given;
  const lanes = shown.map(([key, samples]) => {
    const [low, high] = [Math.min(...samples), Math.max(...samples)];
    const [name, colour] = typeof key === "string" ? [key, key === "input" ? TEXT : DIM] : [nameOf(picture, key), colourOf(key)];
    return { key, name, colour, samples, middle: (low + high) / 2, half: (high - low) / 2 };
  });
  const count = lanes[0]?.samples.length ?? 0;
  const [length, unit] = seconds < 1 ? [1000 * seconds, "ms"] : [seconds, "s"];
  const times = Float64Array.from({ length: count }, (_, index) => (index * length) / count);
  const why = view.until === null ? "Waveforms are shown while the signal comes in." : "No waveforms are kept of this time.";
  return {
    name: "waveforms",
    x: new Scale(0, length, "linear", ` ${unit}`),
    y: new Scale(0.5 - Math.max(lanes.length, 1), 0.5, "none"),
    right: SIDE,
    empty: !lanes.length && why,
    paint(plot) {
      lanes.forEach(({ samples, middle, half, colour }, place) => {
        const heights = samples.map((sample) => (0.42 * (sample - middle)) / (half || 1) - place);
        plot.stroke(plot.path(times, heights, 0, count), { colour, width: 0.09 * plot.rem });
      });
    },
    margins(plot) {
      lanes.forEach(({ name, half, colour }, place) => {
        plot.text(name, plot.left - 0.4 * plot.rem, plot.py(-place), { colour, align: "right" });
        plot.text(`±${brief(half, 2)} ${plot.narrow ? "" : picture.unit}`, plot.right + 0.5 * plot.rem, plot.py(-place));
      });
    },
    describe(time) {
      const at = Math.min(Math.floor((time / length) * count), count - 1);
      const keys = lanes.map(({ name, colour, samples }) => ({ name, colour, value: measure(samples[at], picture.unit) }));
      return [{ name: `${brief(time)} ${unit}` }, ...keys];
    },
    click(_, height) {
      const { key } = lanes[Math.round(-height)] ?? {};
      pick(typeof key === "number" ? key : null);
    },
    *table() {
      yield ["seconds", ...lanes.map(({ name }) => name)];
      for (const at of times.keys()) yield [(at * seconds) / count, ...lanes.map(({ samples }) => samples[at])];
    },
  };
}
