export const [PANEL, GRID, TEXT, DIM] = ["#0f151e", "#8d9caf1f", "#e8eef5", "#8d9caf"];
export const [BAD, BAD_TEXT] = ["#ff5a5f", "#ff8c90"];

// No red: that is for alarms.
export const HUES = [
  ...["#4cc3ff", "#ffc247", "#5ee39a", "#d68cff", "#ff9560", "#f2f08a"],
  ...["#8fa3ff", "#ff8fc6", "#3fdad6", "#a9d64e", "#d9b48f", "#b5e8ff"],
];
const REMEMBERED = 4096;
const known = new Map();
let latestFamilies = new Map();

// A family's id may equal a mode's, so its key is negative, and its own hue lies half-way round.
const keyOf = (id, family = latestFamilies.get(id)) => (family >= 0 ? -1 - family : id);
const ownPlace = (key) => (key < 0 ? HUES.length / 2 - key : key) % HUES.length;

/** A family has one hue; a new one, or a lone mode, takes its id's own unless that is taken and another is free. */
export function assignColours(modes, lines) {
  const inOrder = lines.toSorted((one, other) => one.start - other.start);
  latestFamilies = new Map(inOrder.map(({ id, pieces }) => [id, pieces.at(-1).family]));
  const living = new Set(modes.map(({ id }) => keyOf(id)));
  const taken = new Set([...living].map((key) => known.get(key)));
  for (const key of living) {
    const place = known.get(key) ?? [ownPlace(key), ...HUES.keys()].find((each) => !taken.has(each)) ?? ownPlace(key);
    known.delete(key);
    known.set(key, place);
    taken.add(place);
  }
  for (const key of known.keys()) if (known.size > REMEMBERED) known.delete(key);
}

/** By default, in the family that the mode was last in. */
export const colourOf = (id, family) => HUES[known.get(keyOf(id, family)) ?? ownPlace(keyOf(id, family))];

const FAULTS = ["outer race", "inner race", "ball", "cage"];

/** A bearing's fault has one colour on every plot. */
export function valueColour(part, index, count) {
  const fault = FAULTS.indexOf(part);
  return HUES[fault >= 0 ? fault : count > FAULTS.length ? (FAULTS.length + index) % HUES.length : index];
}

// The spectrogram is nearly without hue, so that the modes stand out on it.
const STOPS = [[0, 9, 13, 20], [0.25, 18, 28, 48], [0.5, 38, 58, 96], [0.75, 76, 102, 146], [1, 146, 168, 202]];

function shade(share) {
  const above = Math.max(STOPS.findIndex(([at]) => at >= share), 1);
  const [[start, ...from], [end, ...to]] = [STOPS[above - 1], STOPS[above]];
  return from.map((part, index) => part + ((to[index] - part) * (share - start)) / (end - start));
}

export const shadeColour = (share) => `rgb(${shade(Math.max(share, 0))})`;

/** A pixel for each of the server's shades. Shade 0, where nothing was heard, is clear. */
const bytes = Array.from({ length: 256 }, (_, index) => [...shade(index / 255), index ? 255 : 0]);
export const SHADES = new Uint32Array(Uint8ClampedArray.from(bytes.flat()).buffer);
