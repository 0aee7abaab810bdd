// Numbers and times as text. Times are in the browser's zone.

const pad = (part) => String(part).padStart(2, "0");

export function digits(number, count = 4) {
  if (!Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  if (size >= 1e7 || (size && size < 1e-4)) return number.toExponential(Math.max(count - 2, 1));
  return size >= 10 ** count ? number.toFixed(0) : number.toPrecision(count);
}

/** Without the zeros that say nothing. */
export function brief(number, count = 3) {
  if (!Number.isFinite(number)) return "–";
  const size = Math.abs(number);
  const rounded = Number(size >= 10 ** count && size < 1e7 ? number.toFixed(0) : number.toPrecision(count));
  return size >= 1e7 || (size && size < 1e-4) ? rounded.toExponential() : String(rounded);
}

export const hertz = (number) => digits(number, number < 10 ? 5 : 6);
const spacedUnit = (unit) => (["", "°"].includes(unit) ? unit : ` ${unit}`);
export const measure = (number, unit) => digits(number, ["rpm", "Hz"].includes(unit) ? 5 : 3) + spacedUnit(unit);
export const nameOf = ({ orders }, id) => (id in orders ? `${brief(orders[id], 4)}×` : `#${id}`);
export const ruleOf = ({ label, part }) => label.slice(0, label.length - part.length).trim();
export const degrees = (radians) => (radians * 180) / Math.PI;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function clock(date, seconds = true) {
  return `${pad(date.getHours())}:${pad(date.getMinutes())}${seconds ? `:${pad(date.getSeconds())}` : ""}`;
}

export const day = (date) => date.toLocaleDateString([], { month: "short", day: "numeric" });

export function moment(seconds, decimals = 0) {
  const [date, now] = [new Date(1000 * seconds), new Date()];
  const year = date.getFullYear() === now.getFullYear() ? "" : ` ${date.getFullYear()}`;
  const fraction = decimals ? `.${String(date.getMilliseconds()).padStart(3, "0").slice(0, decimals)}` : "";
  return (date.toDateString() === now.toDateString() ? "" : `${day(date)}${year}, `) + clock(date) + fraction;
}

export function duration(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${brief(seconds / size, 2)} ${unit}`;
}

export const iso = (seconds) => new Date(Math.round(1000 * seconds)).toISOString();
