import { byId, fill } from "./rows.js";

const documents = {};

export async function embedPlots() {
  for (const item of await (await fetch("figures.json")).json()) {
    await Bokeh.embed.embed_item(item);
    documents[item.target_id] = Bokeh.documents.at(-1);
  }
  scalePlots();
  addEventListener("resize", scalePlots);
}

/** Bokeh measures in pixels, while the rest of the page scales with the window. */
function scalePlots() {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  for (const [name, each] of Object.entries(documents)) {
    const plot = each.get_model_by_name("plot");
    // page.css places the lanes' labels by these borders.
    const borders = { left: 8.6, right: 1.1, top: 0.5, bottom: 1.7 };
    for (const [side, size] of Object.entries(borders)) plot[`min_border_${side}`] = Math.round(size * rem);
    for (const axis of [...plot.left, ...plot.below]) {
      axis.setv({ major_label_text_font_size: `${0.8 * rem}px`, major_label_standoff: Math.round(0.45 * rem) });
    }
    plot.renderers[0].glyph.line_width = (name === "waves" ? 0.1 : 0.14) * rem;
  }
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
