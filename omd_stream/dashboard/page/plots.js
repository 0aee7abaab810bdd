import { byId, fill } from "./rows.js";

const documents = {};

export async function embedPlots() {
  for (const item of await (await fetch("figures.json")).json()) {
    await Bokeh.embed.embed_item(item);
    documents[item.target_id] = Bokeh.documents.at(-1);
  }
  alignFrames();
  addEventListener("resize", alignFrames);
}

/** The same room at the left of each plot, for its ticks or the lanes' labels. */
function alignFrames() {
  const room = Math.round(byId("lanes").offsetLeft * 1.6 + byId("lanes").offsetWidth);
  for (const each of Object.values(documents)) each.get_model_by_name("plot").min_border_left = room;
}

export function drawPlots(plots) {
  for (const [name, { x, y, lines }] of Object.entries(plots)) {
    const plot = documents[name].get_model_by_name("plot");
    plot.x_range.setv({ start: x[0], end: x[1] });
    plot.y_range.setv({ start: y[0], end: y[1] });
    documents[name].get_model_by_name("lines").data = lines;
  }
  fill(byId("lanes"), "lane-row", plots.waves.labels, ([name, scale], row, index) => {
    row.style.setProperty("--colour", plots.waves.lines.colour[index]);
    return { name, scale };
  });
}
