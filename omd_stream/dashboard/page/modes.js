// The two plots of the modes: their frequencies over the spectrogram, and their amplitudes.

import { colourOf, PANEL } from "./colours.js";
import { describeMoment, indexAt, limitsOf, overTime, paintLimits, paintMarks, stretches } from "./marks.js";
import { SIDE, spacer } from "./plot.js";
import { Scale } from "./scales.js";
import { levelAt, paintSpectrogram } from "./spectrogram.js";
import { describeSpectrum, paintSpectrum } from "./spectrum.js";
import { chooseFrequencies, pick, view } from "./view.js";
import { brief, hertz, iso, measure, nameOf } from "./words.js";

const STRONG = 0.4;
const DECADES_BELOW_PEAK = 2;

/** A rule's limit on a mode is drawn on the mode's own plot. */
export const limitedQuantity = ({ part }) => ["amplitude", "frequency"].includes(part) && part;

/** A mode may pass from one family to another. Where it is in none for a while, it keeps the last one's hue. */
function piecesOf(families, start, stop) {
  const pieces = [{ start, stop, family: -1 }];
  for (let index = start; index < stop; index++) {
    const [last, family] = [pieces.at(-1), families[index]];
    if (last.family < 0) last.family = family;
    if (family < 0 || family === last.family) continue;
    last.stop = index;
    pieces.push({ start: index - 1, stop, family });
  }
  return pieces;
}

/** Weakest first, so that the strong are drawn on top. */
export function linesOf({ tracks, given }) {
  return stretches(tracks)
    .map(([start, stop], index) => {
      const [id, weight] = [tracks.ids[index], tracks.weights[index]];
      // Orders are a family too, but each was asked for, and must be told from the others.
      const pieces = id < given ? [{ start, stop, family: -1 }] : piecesOf(tracks.family, start, stop);
      return { id, start, stop, pieces, weight: view.mode === null ? weight : id === view.mode ? 1 : 0.25 * weight };
    })
    .sort((one, other) => one.weight - other.weight);
}

function paintLines(plot, { time, step }, lines, [values, lows, highs], power) {
  const pieces = lines.flatMap((line) => line.pieces.map((piece) => ({ ...line, ...piece })));
  for (const { id, start, stop, family, weight } of pieces) {
    const colour = colourOf(id, family);
    const alpha = Math.min((1.15 * weight) ** power + 0.03, 1);
    const width = plot.rem * (0.06 + 0.1 * weight);
    if (step[start] >= 0.5) plot.fill(plot.ribbon(time, lows, highs, start, stop), colour, 0.22 * alpha);
    const path = plot.path(time, values, start, stop);
    if (weight >= STRONG) plot.stroke(path, { colour: PANEL, width: width + 1.6, alpha: 0.7 * alpha });
    plot.stroke(path, { colour, width: stop - start === 1 ? 2 * width : width, alpha });
  }
}

/** The lines at a time, the nearest to the pointer first. */
function linesAt(plot, tracks, lines, values, time, level) {
  return lines
    .map((line) => ({ ...line, index: indexAt(plot, tracks.time, line.start, line.stop, time) }))
    .filter(({ index }) => index !== null)
    .map((line) => ({ ...line, distance: Math.abs(plot.py(values[line.index]) - plot.py(level)) + 6 * (1 - line.weight) }))
    .sort((one, other) => one.distance - other.distance);
}

function scene(picture, lines, values) {
  const { tracks, unit } = picture;
  return {
    ...overTime(picture),
    right: SIDE,
    describe: (time, level, plot) => [
      ...describeMoment(plot, picture, time),
      ...linesAt(plot, tracks, lines, values, time, level).slice(0, 4).map(({ id, index, pieces }) => ({
        name: nameOf(picture, id),
        colour: colourOf(id, pieces.find(({ stop }) => index < stop).family),
        value: `${hertz(tracks.frequency[index])} Hz, amplitude ${measure(tracks.amplitude[index], unit)}`,
      })),
    ],
    click(time, level, plot) {
      const [nearest] = linesAt(plot, tracks, lines, values, time, level);
      pick(nearest?.distance < 14 ? nearest.id : null);
    },
    *table() {
      const names = ["frequency", "frequency_low", "frequency_high", "amplitude", "amplitude_low"];
      yield ["time", "step", "channel_name", "mode", ...names, "unit", "family"];
      for (const { id, start, stop } of lines.toSorted((one, other) => one.start - other.start)) {
        if (view.mode !== null && id !== view.mode) continue;
        const mode = id in picture.orders ? `order ${picture.orders[id]}` : String(id);
        for (let index = start; index < stop; index++) {
          if (values === tracks.frequency && (values[index] < this.y.low || values[index] > this.y.high)) continue;
          const place = [iso(tracks.time[index]), tracks.step[index], picture.name, mode];
          yield [...place, ...names.map((name) => tracks[name][index]), unit, tracks.family[index]];
        }
      }
    },
  };
}

export function frequencyScene(picture) {
  const { tracks, axis } = picture;
  const lines = linesOf(picture);
  const base = scene(picture, lines, tracks.frequency);
  const [low, high] = view.high === null || (axis.log && !view.low) ? [axis.low, axis.high] : [view.low ?? 0, view.high];
  const limits = limitsOf(picture.values.filter((value) => limitedQuantity(value) === "frequency"), true);
  const empty = !lines.length && !picture.spectrogram && whyEmpty(picture);
  return {
    ...base,
    name: "modes",
    y: new Scale(low, high, empty ? "none" : axis.log ? "log" : "linear"),
    zoomY: (bottom, top) => chooseFrequencies(bottom, top, axis.log),
    empty,
    describeSide: picture.spectrum && ((frequency) => describeSpectrum(picture, frequency)),
    backdrop: (plot) => paintSpectrogram(plot, picture),
    paint(plot) {
      paintLines(plot, tracks, lines, [tracks.frequency, tracks.frequency_low, tracks.frequency_high], 2);
      paintLimits(plot, limits);
      paintMarks(plot, picture, { labelled: true });
    },
    margins(plot) {
      paintSpectrum(plot, picture);
      if (!picture.spectrum) labelEnds(plot, picture, "frequency");
    },
    describe(time, frequency, plot) {
      const [when, ...others] = base.describe(time, frequency, plot);
      const level = levelAt(picture, time, frequency);
      return [{ ...when, value: `${brief(frequency, 4)} Hz${level && `, ${level}`}` }, ...others];
    },
  };
}

function whyEmpty({ name, missing, sensor, newest, stored, values }) {
  if (missing) return `This publisher has no ${name}.`;
  if (sensor && view.until === null) return `The signal is ${sensor}: check the sensor.`;
  if (values.length) return "No modes were read in this span.";
  return newest || stored ? "Nothing was recorded in this span." : "Waiting for a signal.";
}

export function amplitudeScene(picture) {
  const { tracks } = picture;
  const lines = linesOf(picture);
  const limits = limitsOf(picture.values.filter((value) => limitedQuantity(value) === "amplitude"), true);
  return {
    ...scene(picture, lines, tracks.amplitude),
    name: "modes",
    y: amplitudeScale(tracks.amplitude, lines, [...limits.map(({ level }) => level), ...askedFor(picture, lines)]),
    paint(plot) {
      paintLines(plot, tracks, lines, [tracks.amplitude, tracks.amplitude_low, tracks.amplitude], 4);
      paintLimits(plot, limits);
      paintMarks(plot, picture, { own: (alarm) => limitedQuantity(alarm) === "amplitude" });
    },
    margins: (plot) => labelEnds(plot, picture, "amplitude"),
  };
}

/** The usual amplitude of each band or order that was asked for, and of a mode that is singled out. */
function askedFor({ tracks, given }, lines) {
  return lines
    .filter(({ id }) => (view.mode === null ? id < given : id === view.mode))
    .map(({ start, stop }) => tracks.amplitude.subarray(start, stop).toSorted()[(stop - start) >> 2]);
}

/** In half decades, so that the axis stands still while the values wander. It always holds the `kept` levels. */
function amplitudeScale(amplitudes, lines, kept) {
  let [low, high] = [Infinity, 0];
  const least = Math.min(STRONG, lines.at(-1)?.weight);
  for (const { start, stop } of lines.filter(({ weight }) => weight >= least)) {
    for (const value of amplitudes.subarray(start, stop)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (!(high > 1e-37 && high < 1e37)) [low, high] = [0.1, 0.9];
  const near = kept.filter((level) => level > high * 1e-9);
  const top = Math.ceil(2 * Math.log10(1.15 * Math.max(high, ...near))) / 2;
  const bottom = Math.floor(2 * Math.log10(Math.min(Math.max(low, high / 10 ** DECADES_BELOW_PEAK), ...near) / 1.15)) / 2;
  return new Scale(10 ** Math.min(bottom, top - 1), 10 ** top, "log");
}

/** Names beside the lines' newest ends, the strongest first. */
function labelEnds(plot, picture, quantity) {
  const free = spacer();
  const shown = picture.modes.filter(({ id }) => view.mode === null || id === view.mode);
  for (const mode of shown.toSorted((one, other) => other.amplitude - one.amplitude)) {
    const y = plot.py(mode[quantity]);
    const words = nameOf(picture, mode.id) + (plot.narrow ? "" : `  ${brief(mode.frequency, 4)} Hz`);
    if (y >= plot.top && y <= plot.bottom && free(y, y + 0.95 * plot.rem)) {
      plot.text(words, plot.right + 0.5 * plot.rem, y, { colour: colourOf(mode.id) });
    }
  }
}
