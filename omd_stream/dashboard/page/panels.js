import { byId, fill, write } from "./rows.js";

const TONES = { connected: "good", waiting: "", ended: "", reconnecting: "doubt" };
const toneOf = (state) => (Object.hasOwn(TONES, state) ? TONES[state] : "bad");
const hertz = (number) => number.toFixed(number < 10 ? 4 : number < 1000 ? 3 : 2);
const digits = (number) => (number && number < 1e-3 ? number.toExponential(2) : number.toPrecision(4));

/** With as many decimals as the band's width calls for. */
function edges([low, high]) {
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(Math.abs(high - low))), 0), 6);
  return [low, high].map((edge) => Number(edge.toFixed(decimals))).join("–");
}

function duration(seconds) {
  const pad = (part) => String(Math.floor(part)).padStart(2, "0");
  const days = Math.floor(seconds / 86400);
  return `${days ? `${days} d ` : ""}${pad((seconds / 3600) % 24)}:${pad((seconds / 60) % 60)}:${pad(seconds % 60)}`;
}

function moment(seconds) {
  const date = new Date(1000 * seconds);
  const today = date.toDateString() === new Date().toDateString();
  const day = today ? "" : `${date.toLocaleDateString([], { month: "short", day: "numeric" })} `;
  return day + date.toTimeString().slice(0, 8);
}

function lamp(id, text, tone) {
  write(byId(id), text);
  byId(id).dataset.tone = tone;
}

function notify(text) {
  write(byId("notice"), text);
  byId("notice").hidden = !text;
}

function options(id, entries, chosen) {
  fill(byId(id), "option-row", entries, ([value, text], option) => {
    write(option, text);
    if (option.value !== String(value)) option.value = value;
  });
  if (byId(id).value !== String(chosen)) byId(id).value = chosen;
}

export function showReadings({ modes, mode_count, unit, gap, sample_rate, seconds }) {
  byId("modes").classList.toggle("many", modes.length > 5);
  fill(byId("modes"), "mode-row", modes, ({ id, colour, frequency, amplitude, band }, row) => {
    row.style.setProperty("--colour", colour);
    return { id, frequency: hertz(frequency), amplitude: digits(amplitude), band: edges(band) };
  });
  const count = mode_count > modes.length ? `the strongest ${modes.length} of ${mode_count}` : mode_count;
  write(byId("mode-count"), gap ? "input was lost: do not trust these" : count || "none");
  write(byId("unit"), unit);
  write(byId("signal"), sample_rate ? `${Number(sample_rate.toPrecision(7))} Hz · ${duration(seconds)}` : "");
}

function showAlarms({ active, past, active_count }) {
  for (const [id, episodes] of Object.entries({ active, past })) {
    fill(byId(id), "alarm-row", episodes, ({ name, place, detail, raised, cleared }) => {
      const when = cleared ? `${moment(raised)} – ${moment(cleared)}` : `since ${moment(raised)}`;
      return { name, place, detail, when };
    });
  }
  write(byId("alarm-count"), `${active_count} active, ${past.length} past`);
}

function showPublishers(publishers, chosen) {
  fill(byId("publishers"), "publisher-row", publishers, (publisher, row, index) => {
    row.dataset.tone = toneOf(publisher.state);
    row.classList.toggle("troubled", publisher.alarms > 0 || ["doubt", "bad"].includes(row.dataset.tone));
    row.ariaCurrent = String(index === chosen);
    const load = publisher.load === undefined ? "–" : `${(100 * publisher.load).toFixed(1)} %`;
    return { gaps: "–", dropped: "–", ...publisher, load };
  });
}

export function showOverall(state, choice) {
  const { publishers, channels, active_count: alarms } = state;
  const named = channels.map(([index, name]) => [index, `${index} ${name}`]);
  if (!channels.some(([index]) => index === choice.channel)) named.push([choice.channel, choice.channel]);
  options("publisher", publishers.map(({ endpoint }, index) => [index, endpoint]), choice.publisher);
  options("channel", named, choice.channel);
  showAlarms(state);
  showPublishers(publishers, choice.publisher);
  notify(state.notice);

  const own = publishers[choice.publisher].state;
  const connected = publishers.filter((publisher) => publisher.state === "connected").length;
  const silent = publishers.length - connected;
  write(byId("publisher-count"), `${connected} of ${publishers.length} connected`);
  lamp("state", own, toneOf(own));
  document.body.classList.toggle("old", own !== "connected");
  // "No alarms" would be a false comfort while a publisher is not heard.
  if (alarms) lamp("verdict", `${alarms} alarm${alarms > 1 ? "s" : ""}`, "bad");
  else if (silent) lamp("verdict", connected ? `${silent} not heard` : "no data", "doubt");
  else lamp("verdict", "no alarms", "good");
  document.title = `${alarms ? `(${alarms}) ` : ""}omd-stream`;
}

export function showOffline() {
  notify("The dashboard's server does not answer, so nothing here is current. Trying again.");
  lamp("state", "offline", "bad");
  lamp("verdict", "no data", "doubt");
  document.body.classList.add("old");
}
