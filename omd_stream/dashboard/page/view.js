// What is on show. It lives in the address, so that any view can be bookmarked or sent to someone.

const NUMBERS = ["publisher", "channel", "span", "until", "low", "high", "mode", "first_order", "last_order", "waves"];
const LONGEST_SPAN = 10 * 366 * 86400;
const asked = new URLSearchParams(location.search);

/** A key that is null is left to the page, which then follows the signal. */
export const view = { scale: ["log", "linear"].includes(asked.get("scale")) ? asked.get("scale") : null };
for (const name of NUMBERS) {
  const number = Number(asked.get(name) || NaN);
  view[name] = Number.isFinite(number) && number >= 0 ? number : null;
}

export const changes = new EventTarget();
let writing;
// A pause, a gesture or an alarm sets the span only for that look. Going live brings back the one that was chosen.
const inMenu = document.querySelector(`#span [value="${view.span}"]`);
let chosenSpan = view.until === null || inMenu ? view.span : null;
let present = Infinity;

/** No view goes beyond this time. */
export const notePresent = (time) => (present = time);

export function query(fields) {
  return String(new URLSearchParams(Object.entries(fields).filter(([, value]) => value != null)));
}

export function choose(wanted) {
  Object.assign(view, wanted);
  // Browsers refuse to rewrite the address as often as a drag would.
  writing ??= setTimeout(() => {
    writing = null;
    history.replaceState(null, "", `?${query(view)}`);
  }, 100);
  changes.dispatchEvent(new Event("change"));
}

export function forget(...names) {
  choose(Object.fromEntries((names.length ? names : Object.keys(view)).map((name) => [name, null])));
}

export const tidySpan = (seconds) => Number(Math.min(Math.max(seconds, 0.01), LONGEST_SPAN).toPrecision(5));

export function chooseTimes(since, until) {
  choose({ span: tidySpan(until - since), until: Number(Math.max(Math.min(until, present), 0).toFixed(3)) });
}

export function chooseSpan(span, until = view.until) {
  chosenSpan = span;
  choose({ span, until });
}

export function chooseFrequencies(low, high, log) {
  [low, high] = [Math.max(low, 0), high].map((edge) => Number(edge.toPrecision(7)));
  if (high > low * (1 + 1e-5) && high < 1e12 && (!log || low > 1e-9)) choose({ low, high, scale: log ? "log" : "linear" });
}

export const pick = (mode) => choose({ mode: mode === view.mode ? null : mode });
export const goLive = () => choose({ span: chosenSpan, until: null });

export function goBack() {
  forget("low", "high", "first_order", "last_order");
  goLive();
}
