// The lists: channels, alarms, modes and publishers; and the lamps that sum them up.

import { colourOf } from "./colours.js";
import { byId, fill, onPress, setTone, write, writeName } from "./rows.js";
import { choose, pick, query, tidySpan, view } from "./view.js";
import { brief, counted, degrees, digits, duration, hertz, measure, moment, nameOf } from "./words.js";

const STATE_TONES = { connected: "good", waiting: "", ended: "", reconnecting: "doubt", starting: "", "no readings": "doubt" };
const CONDITIONS = {
  alarm: ["bad", "in alarm"],
  sensor: ["doubt", "with a sensor fault"],
  unheard: ["doubt", "not live"],
  near: ["doubt", "near a limit"],
  unjudged: ["", "not judged"],
  idle: ["", "idle"],
  well: ["", "without an alarm"],
};
const ANOTHER_CHANNEL = { mode: null, low: null, high: null };

const fileName = (source) => source.replace(/^\/.*\/(?=.)/, "");
const toneOf = (state) => (Object.hasOwn(STATE_TONES, state) ? STATE_TONES[state] : "bad");

/** With as many decimals as the band's width calls for. */
function edges(low, high) {
  if (low === null || high === null) return "";
  const decimals = Math.min(Math.max(1 - Math.floor(Math.log10(Math.abs(high - low))), 0), 6);
  return [low, high].map((edge) => Number(edge.toFixed(decimals))).join("–");
}

function lamp(element, text, tone) {
  write(element, text);
  setTone(element, tone);
}

function notify(text) {
  write(byId("notice"), text);
  byId("notice").hidden = !text;
}

export function showModes(picture) {
  const { modes, gap, orders, given, outdated } = picture;
  const unread = Object.keys(orders).map(Number).filter((id) => !outdated && !modes.some((mode) => mode.id === id));
  const pitchOf = ({ id, family, fundamental }) => (id >= given && family >= 0 ? brief(fundamental, 4) : "");
  const phaseOf = ({ order_phase }) => (Number.isFinite(order_phase) ? `${degrees(order_phase).toFixed(0)}°` : "");
  // The column stays for as long as a family is on the plots, lest the table jump with every note.
  byId("mode-panel").classList.toggle("pitched", picture.tracks.family.some((family) => family >= given));
  byId("mode-panel").classList.toggle("phased", modes.some(phaseOf));
  const strongest = Math.max(...modes.map(({ amplitude }) => amplitude));
  byId("modes").classList.toggle("many", modes.length > 6);
  fill(byId("modes"), "mode-row", [...modes, ...unread.map((id) => ({ id }))], (mode, row) => {
    const { id, frequency, amplitude, band_low = null, band_high } = mode;
    row.style.setProperty("--colour", colourOf(id));
    row.classList.toggle("weak", view.mode === null ? amplitude < strongest / 30 : id !== view.mode);
    row.ariaCurrent = String(id === view.mode);
    onPress(row, () => pick(id));
    const band = edges(band_low, band_high);
    const figures = { frequency: hertz(frequency), amplitude: digits(amplitude) };
    return { id: nameOf(picture, id), ...figures, pitch: pitchOf(mode), phase: phaseOf(mode), band };
  });
  const when = view.until === null ? "" : ` at ${moment(Math.min(picture.until, picture.newest || Infinity))}`;
  const trouble = !when && (outdated ? "no current readings" : gap && "input was lost");
  write(byId("mode-count"), trouble || `${modes.length || "none"}${when}`);
}

function showTiles({ tiles, conditions, publishers }, shown) {
  const total = Object.values(conditions).reduce((sum, count) => sum + count);
  byId("overview").hidden = total < 2;
  const counts = Object.entries(CONDITIONS).filter(([name]) => conditions[name]);
  const some = tiles.length < total ? `; showing ${tiles.length}` : "";
  write(byId("conditions"), counts.map(([name, [, words]]) => `${conditions[name]} ${words}`).join(", ") + some);
  fill(byId("tiles"), "tile", tiles, (tile, button) => {
    const { publisher, channel, name, condition, share, nearest, strongest } = tile;
    setTone(button, !["ended", "waiting", "starting"].includes(tile.note) && CONDITIONS[condition][0]);
    button.style.setProperty("--share", Math.min(share, 1));
    button.ariaCurrent = String(publisher === shown.publisher && channel === shown.channel);
    onPress(button, () => choose({ ...ANOTHER_CHANNEL, publisher, channel }));
    const value = nearest && `${nearest.name} ${measure(nearest.value, nearest.unit)}`;
    const mode = strongest && `${brief(strongest[0], 4)} Hz, ${measure(strongest[1], tile.unit)}`;
    const note = (condition !== "near" && tile.note) || value || mode || "no modes";
    const title = [`${publishers[publisher].endpoint}, channel ${channel}: ${name}`, tile.note, mode, value];
    button.title = [...title, nearest && "The bar shows how near its limit that is."].filter(Boolean).join("\n");
    writeName(button.querySelector(".name"), publishers.length > 1 ? `${publisher + 1} · ${name}` : name);
    return { note };
  });
  const list = byId("tiles");
  list.style.setProperty("--count", tiles.length);
  byId("all").hidden = byId("search").hidden = total <= 8;
  if (!list.classList.contains("all") && list.scrollHeight <= list.clientHeight + 2) byId("all").hidden = true;
}

function showAlarms({ alarms, active_count, publishers }) {
  byId("alarm-panel").hidden = !alarms.length;
  write(byId("alarm-count"), `${active_count} active, ${alarms.filter(({ until }) => until !== null).length} past`);
  fill(byId("alarms"), "alarm-row", alarms, (alarm, row) => {
    const { label, state, doubt, publisher, channel, detail, raised, until, clip, span } = alarm;
    setTone(row, state === "active" && (doubt ? "doubt" : "bad"));
    const around = span ? { span: tidySpan(span), until: Math.ceil(raised + span / 3) } : { span: null, until: null };
    onPress(row, () => channel === null || choose({ ...ANOTHER_CHANNEL, publisher, channel, ...around }));
    const link = row.querySelector(".clip");
    link.href = clip ? `clips/${clip}?${query({ publisher })}` : "";
    link.onclick = (event) => event.stopPropagation();
    const when = {
      active: `since ${moment(raised)}${doubt && `; not judged now: ${doubt}`}`,
      cleared: `${moment(raised)}, cleared after ${duration(until - raised)}`,
      unknown: `${moment(raised)}, never cleared; not watched since ${moment(until)}`,
    }[state];
    row.title = alarm.name;
    writeName(row.querySelector(".place"), alarm.place + (channel === null ? " (no longer recorded)" : ""));
    return { name: label, origin: originOf(publishers, publisher), detail, when, clip: clip ? "Download clip" : "" };
  });
}

/** Which of several publishers it is, by its number, source and endpoint. */
function originOf(publishers, index) {
  const { source, endpoint } = publishers[index];
  return publishers.length > 1 ? [index + 1, source && fileName(source), endpoint].filter(Boolean).join(" · ") : "";
}

function showUnjudged({ unjudged, publishers }) {
  byId("unjudged-panel").hidden = !unjudged.length;
  fill(byId("unjudged"), "unjudged-row", unjudged, ({ state, reason, rules, place, publisher, channel }, row) => {
    setTone(row, state !== "idle" && "doubt");
    onPress(row, () => choose({ ...ANOTHER_CHANNEL, publisher, channel }));
    return { name: rules, state, detail: reason, origin: [place, originOf(publishers, publisher)].filter(Boolean).join(" · ") };
  });
}

function showPublishers({ publishers }) {
  const sorted = publishers.map((publisher, index) => ({ ...publisher, index }));
  sorted.sort((one, other) => (one.state === "connected") - (other.state === "connected"));
  fill(byId("publishers"), "publisher-row", sorted, (publisher, row) => {
    const { index, endpoint, source, state, detail, load, lag } = publisher;
    setTone(row, publisher.troubled && state === "connected" ? "doubt" : toneOf(state));
    onPress(row, () => choose({ ...ANOTHER_CHANNEL, publisher: index, channel: 0 }));
    const counts = ["gaps", "dropped", "missed", "restarts"].filter((name) => publisher[name]);
    const facts = [
      source && endpoint,
      load !== undefined && state === "connected" && `load ${(100 * load).toFixed(0)} %`,
      publisher.snapshot > 0 && `last snapshot ${moment(publisher.snapshot)}`,
      publisher.snapshot === 0 && "no snapshot yet",
      lag > 1 && `${duration(lag)} behind`,
      ...counts.map((name) => `${name}: ${publisher[name]}`),
    ];
    const number = publishers.length > 1 ? `${index + 1} · ` : "";
    const title = source ? fileName(source) : endpoint;
    return { source: number + title, state, detail, endpoint: facts.filter(Boolean).join(" · ") };
  });
  const connected = publishers.filter(({ state }) => state === "connected").length;
  write(byId("publisher-count"), publishers.length > 1 ? `${connected} of ${publishers.length} connected` : "");
  return connected;
}

export function showOverall(state, shown) {
  const { publishers, conditions, active_count: alarms } = state;
  showTiles(state, shown);
  showAlarms(state);
  showUnjudged(state);
  const connected = showPublishers(state);
  const { state: own = "waiting", channels = 0 } = publishers[shown.publisher] ?? {};
  const missing = channels > 0 && shown.channel >= channels;
  const stuck = document.body.classList.contains("stuck");
  const notices = [
    missing && `There is no channel ${shown.channel}: this publisher has ${counted(channels, "channel")}, from 0.`,
    stuck && "The plots cannot be renewed.",
    state.notice,
  ];
  notify(notices.filter(Boolean).join(" "));
  if (missing) lamp(byId("state"), "no such channel", "doubt");
  else lamp(byId("state"), own, own === "connected" && stuck ? "doubt" : toneOf(own));
  document.body.classList.toggle("old", !["connected", "ended", "waiting"].includes(own) && view.span === null && view.until === null);
  document.body.classList.remove("offline");
  // "No alarms" would be a false comfort while anything is not heard, or not judged.
  const silent = publishers.length - connected;
  const [words, tone] = [
    alarms && [counted(alarms, "alarm"), "bad"],
    silent && [connected ? `${silent} not live` : state.tiles.length && !toneOf(own) ? "not live" : "no data", "doubt"],
    conditions.sensor && [counted(conditions.sensor, "sensor fault"), "doubt"],
    state.garbled && ["not all heard", "doubt"],
    (state.unknown || state.unjudged.some((each) => each.state !== "idle")) && ["not judged", "doubt"],
    state.unjudged.length && ["idle", ""],
    ["no alarms", "good"],
  ].find(Boolean);
  lamp(byId("verdict"), words, tone);
  document.title = `${alarms ? `(${alarms}) ` : ""}omd-stream`;
}

export function showOffline() {
  notify("The dashboard's server does not answer, so nothing here is current. Trying again.");
  lamp(byId("state"), "offline", "bad");
  lamp(byId("verdict"), "no data", "doubt");
  write(byId("publisher-count"), "");
  for (const row of byId("publishers").children) {
    write(row.querySelector(".state"), "offline");
    setTone(row, "bad");
  }
  document.body.classList.add("old", "offline");
}
