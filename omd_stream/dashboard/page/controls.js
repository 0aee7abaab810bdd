// The buttons, and the words around the plots.

import { colourOf } from "./colours.js";
import { download } from "./csv.js";
import { overTime } from "./marks.js";
import { byId, write, writeName } from "./rows.js";
import { spectrumTable } from "./spectrum.js";
import { choose, chooseSpan, chooseTimes, forget, goLive, tidySpan, view } from "./view.js";
import { brief, duration, moment, nameOf } from "./words.js";

export function showControls(picture, wavesOpen, ended) {
  const { x } = overTime(picture);
  const paused = view.until !== null;
  const press = (id, act, pressed) => {
    byId(id).onclick = act;
    if (pressed !== undefined) byId(id).ariaPressed = String(pressed);
  };

  const menu = byId("span");
  const listed = [...menu.options].some(({ id, value }) => !id && value === String(view.span ?? ""));
  write(menu.options[0], usualSpan(picture, ended));
  write(byId("own-span"), listed ? "" : duration(view.span));
  byId("own-span").value = listed ? "none" : view.span;
  if (menu.value !== String(view.span ?? "")) menu.value = view.span ?? "";
  menu.onchange = () => (menu.value ? chooseSpan(Number(menu.value)) : chooseSpan(null, null));

  const zoom = (factor) => {
    if (paused) chooseTimes(x.value(0.5 - factor / 2), x.value(0.5 + factor / 2));
    else chooseSpan(tidySpan(x.length * factor));
  };
  press("wider", () => zoom(2));
  press("closer", () => zoom(0.5));
  press("earlier", () => chooseTimes(x.value(-0.5), x.value(0.5)));
  press("later", () => paused && chooseTimes(x.value(0.5), x.value(1.5)));
  press("pause", () => (paused ? goLive() : chooseTimes(x.low, x.high)), paused);
  byId("later").ariaDisabled = String(!paused || view.until > picture.present - 0.001);
  write(byId("pause"), paused ? "Go live" : "Pause");

  press("linear", () => choose({ scale: "linear", low: null, high: null }), !picture.axis.log);
  press("log", () => choose({ scale: "log", low: null, high: null }), picture.axis.log);
  press("fit", () => forget("low", "high"));
  byId("fit").hidden = view.high === null;

  press("spectrum-csv", () => download("spectrum", spectrumTable(picture)));
  byId("spectrum-csv").hidden = !picture.spectrum;

  press("unpick", () => forget("mode"));
  byId("unpick").hidden = view.mode === null;
  byId("unpick").style.setProperty("--colour", colourOf(view.mode));
  write(byId("unpick"), `Only ${nameOf(picture, view.mode)} ✕`);

  press("fold", () => choose({ waves: Number(!wavesOpen) }));
  write(byId("fold"), wavesOpen ? "Hide" : "Show");
  byId("waves").classList.toggle("folded", !wavesOpen);

  showWords(picture, x);
}

function usualSpan({ snapshots, newest, stored }, ended) {
  if (snapshots) return "Snapshots";
  if (!newest && stored) return "Last recorded";
  return ended ? "Whole run" : "Just now";
}

function showWords({ name, sample_rate, unit, spectrogram, stored, tracks, orders }, x) {
  const zone = new Date().toLocaleTimeString([], { timeZoneName: "short" }).split(" ").at(-1);
  writeName(byId("channel"), name);
  write(byId("signal"), `${sample_rate ? `${brief(sample_rate, 7)} Hz · ` : ""}${moment(x.high)} ${zone}`);
  const lines = Object.keys(orders).length ? "the shaft's orders" : "modes";
  const step = tracks.step.reduce((most, each) => Math.max(most, each), 0);
  const peaks = `each point is the strongest reading in ${duration(step)}, and the shading its range`;
  const kept = stored ? "" : "; without a history file, only since the dashboard started";
  const backdrop = spectrogram ? ", over the signal's spectrogram; on the right, its latest spectrum and the modes' bands" : "";
  write(byId("frequency").querySelector(".about"), `Hz: ${lines} in colour${step >= 0.5 ? `; ${peaks}${kept}` : backdrop}`);
  write(byId("amplitude").querySelector(".about"), `${unit ? `${unit}, ` : ""}of each mode`);
}

byId("all").onclick = () => {
  byId("all").ariaPressed = String(byId("tiles").classList.toggle("all"));
};
