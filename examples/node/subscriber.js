// Print channel 0's modes and alarms, and the level of the input, as rebuilt from its waves.
//
//     omd-stream run &
//     cd examples/node && npm install && node subscriber.js [ENDPOINT]
//
// It needs nothing but docs/wire.md.

import { Subscriber } from "zeromq";

const VERSION = 1;

/** The rows add up to the input. */
function inputOf({ shape: [rows, samples] }, bytes) {
  const input = new Float64Array(samples);
  for (let row = 0; row < rows; row++) {
    for (let i = 0; i < samples; i++) input[i] += bytes.readFloatLE(4 * (row * samples + i));
  }
  return input;
}

const socket = new Subscriber({ linger: 0 });
socket.subscribe("wave/0/", "alarm/0/", "status/");
socket.connect(process.argv[2] ?? "tcp://127.0.0.1:5556");

let previous = null;
let energy = 0;
let count = 0;

function takeWave(header, bytes) {
  if (previous?.run === header.run && header.seq > previous.seq + 1) {
    console.log(`missed ${header.seq - previous.seq - 1} frames`);
  }
  previous = header;
  if (header.gap) return;
  for (const sample of inputOf(header, bytes)) energy += sample * sample;
  count += header.count;
  if (count >= header.sample_rate) {
    const seconds = (header.start + header.count) / header.sample_rate;
    const modes = header.modes.map(({ id, frequency }) => `#${id} ${frequency.toFixed(2)} Hz`).join(", ");
    console.log(`${seconds.toFixed(0)} s, RMS ${Math.sqrt(energy / count).toFixed(4)}: ${modes || "no modes"}`);
    energy = count = 0;
  }
}

for await (const [topic, text, bytes] of socket) {
  const kind = topic.toString().split("/")[0];
  const header = JSON.parse(text);
  if (header.version > VERSION) throw new Error(`the publisher speaks version ${header.version}`);
  if (kind === "wave") takeWave(header, bytes);
  if (kind === "alarm") console.log(`alarm ${JSON.stringify(header.name)} ${header.active ? "raised" : "cleared"}`);
  if (kind === "status" && header.state === "ended") break;
}
socket.close();
