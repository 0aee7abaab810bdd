// Two loops ask the server: one for the state of everything, and one for the picture of the channel on show.

import { assignColours } from "./colours.js";
import { showControls } from "./controls.js";
import { showEvidence } from "./evidence.js";
import { amplitudeScene, frequencyScene, linesOf } from "./modes.js";
import { showModes, showOffline, showOverall } from "./panels.js";
import { Plot } from "./plot.js";
import { byId } from "./rows.js";
import { changes, choose, forget, notePresent, query, view } from "./view.js";
import { waveScene } from "./waves.js";

const [PICTURE_MS, STATE_MS, SLOW_MS, PATIENCE_MS] = [200, 500, 2000, 10000];
const SLOW_FROM_SECONDS = 600;
// Waves cost the engine work on every channel, so with many they wait to be asked for.
const WAVES_UP_TO_CHANNELS = 4;
const ARRAYS = { "<f4": Float32Array, "<f8": Float64Array, u1: Uint8Array };

const plots = Object.fromEntries(["frequency", "amplitude", "waves"].map((id) => [id, new Plot(byId(id))]));
let followed = { publisher: view.publisher ?? 0, channel: 0 };
let [state, picture, pictureKey] = [null, null, ""];

const shown = () => ({ publisher: view.publisher ?? followed.publisher, channel: view.channel ?? followed.channel });

const isLong = () => picture?.until - picture?.since > SLOW_FROM_SECONDS;

function wavesOpen() {
  if (view.waves !== null) return Boolean(view.waves);
  const channels = state?.tiles.filter(({ publisher }) => publisher === shown().publisher).length;
  return channels <= WAVES_UP_TO_CHANNELS && byId("evidence").hidden;
}

/** Until someone chooses, show the worst channel, and stay on it for as long as it is among the worst. */
function followWorst() {
  if (view.channel !== null || byId("search").value) return;
  const tiles = state.tiles.filter(({ publisher }) => publisher === (view.publisher ?? publisher));
  const own = tiles.find(({ publisher, channel }) => publisher === followed.publisher && channel === followed.channel);
  const urgency = ({ condition }) => ["sensor", "alarm"].indexOf(condition);
  if (tiles.length && (!own || urgency(tiles[0]) > urgency(own))) followed = tiles[0];
}

function unpacked(value) {
  if (!value || typeof value !== "object") return value;
  if (value.bytes === undefined) {
    for (const key in value) value[key] = unpacked(value[key]);
    return value;
  }
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new ARRAYS[value.type](bytes.buffer);
}

async function ask(path, fields) {
  const response = await fetch(`${path}?${query(fields)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (response.status === 400) forget(); // The address was edited, or is from another dashboard.
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response.json();
}

async function refreshState() {
  state = await ask("state", { search: byId("search").value }).catch(() => null);
  if (!state) return showOffline();
  if (followed.publisher >= state.publishers.length) followed = { publisher: 0, channel: 0 };
  followWorst();
  showOverall(state, shown());
}

async function refreshPicture() {
  const { span, until, scale, mode, low, high } = view;
  const size = (length, most) => Math.min(Math.max(Math.round(length || most), 16), most);
  const asked = { ...shown(), span, until, scale, mode, waves: Number(wavesOpen()) };
  Object.assign(asked, { width: size(plots.frequency.width, 1000), height: size(plots.frequency.height, 450) });
  const key = query({ ...asked, low, high });
  // What is past does not change, and the server would in time forget its detail.
  if (key === pictureKey && until !== null && until < picture.newest - 2) return;
  if (high !== null) Object.assign(asked, { low: low ?? 0, high, log: Number(scale === "log"), fit: 0 });
  else if (key === pictureKey && picture.tracks.time.length) Object.assign(asked, picture.axis, { log: Number(picture.axis.log) });
  const answer = unpacked(await ask("picture", asked).catch(() => null));
  document.body.classList.toggle("stuck", !answer);
  if (!answer) return;
  [picture, pictureKey] = [{ ...answer, publisher: asked.publisher, channel: asked.channel }, key];
  draw();
}

function draw() {
  if (!picture) return;
  const { state: heard } = state?.publishers[picture.publisher] ?? {};
  notePresent(picture.present);
  assignColours(picture.modes, linesOf(picture));
  showEvidence(picture);
  showControls(picture, wavesOpen(), heard === "ended");
  showModes(picture);
  byId("amplitude").hidden = !picture.tracks.time.length;
  byId("waves").hidden = !picture.tracks.time.length || isLong() || !(picture.waves || heard === "connected");
  plots.frequency.show(frequencyScene(picture));
  plots.amplitude.show(amplitudeScene(picture));
  plots.waves.show(waveScene(picture));
}

/** A turn begins only when the last is drawn, so a slow browser merely sees fewer. A change of view cuts the wait. */
async function repeat(refresh, period) {
  let [changed, wake] = [false, null];
  changes.addEventListener("change", () => {
    changed = true;
    wake?.();
  });
  for (;;) {
    const began = performance.now();
    changed = false;
    await refresh().catch(reportError);
    await new Promise((resolve) => setTimeout(resolve, 30));
    if (changed) continue;
    await new Promise((resolve) => setTimeout((wake = resolve), began + period() - performance.now()));
  }
}

changes.addEventListener("change", () => {
  // A place in time, or a mode, means something only on its own channel.
  const exploring = [view.until, view.mode, view.high].some((each) => each !== null);
  if (exploring && view.channel === null) choose(shown());
  draw();
});
byId("search").oninput = () => choose({});

await refreshState();
repeat(refreshState, () => STATE_MS);
// Pictures stop while nobody looks, and with them the signal. Alarms and health never stop.
repeat(async () => document.hidden || refreshPicture(), () => (isLong() ? SLOW_MS : PICTURE_MS));
