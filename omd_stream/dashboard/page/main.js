import { showOffline, showOverall, showReadings } from "./panels.js";
import { drawPlots, embedPlots } from "./plots.js";
import { byId, write } from "./rows.js";

const PAUSE_MS = 200;
const PATIENCE_MS = 5000;
const DEFAULTS = { publisher: 0, channel: 0, span: 60 };

// The choice lives in the address, so that a wall display can be bookmarked.
const asked = new URLSearchParams(location.search);
const choice = Object.fromEntries(
  Object.entries(DEFAULTS).map(([name, usual]) => [name, Number(asked.get(name) ?? usual)]),
);
let paused = false;

function pause(wanted) {
  paused = wanted;
  write(byId("pause"), paused ? "Resume" : "Pause");
  byId("pause").ariaPressed = String(paused);
}

function choose(changes) {
  Object.assign(choice, changes);
  history.replaceState(null, "", `?${new URLSearchParams(choice)}`);
  pause(false);
}

function showSpan() {
  byId("span").value = choice.span;
  const { unit } = byId("span").selectedOptions[0].dataset;
  for (const label of document.querySelectorAll(".time-unit")) write(label, unit);
}

async function refresh() {
  // Readings stop while nobody looks, and with them the waves. Alarms and health never stop.
  const query = () => String(new URLSearchParams({ ...choice, paused: Number(paused || document.hidden) }));
  const sent = query();
  const response = await fetch(`state?${sent}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 400) return choose(DEFAULTS);
  const state = await response.json();
  if (sent !== query()) return;
  showOverall(state, choice);
  if (state.readings) {
    showSpan();
    showReadings(state.readings);
    drawPlots(state.readings.plots);
  }
}

const choosePublisher = (publisher) => choose({ publisher, channel: 0 });
byId("publisher").onchange = ({ target }) => choosePublisher(Number(target.value));
byId("channel").onchange = ({ target }) => choose({ channel: Number(target.value) });
byId("span").onchange = ({ target }) => choose({ span: Number(target.value) });
byId("pause").onclick = () => pause(!paused);
byId("publishers").onclick = ({ target, currentTarget }) => {
  const index = [...currentTarget.children].indexOf(target.closest("article"));
  if (index >= 0) choosePublisher(index);
};

await embedPlots();
for (;;) {
  await refresh().catch((error) => {
    console.warn(error);
    showOffline();
  });
  await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
}
