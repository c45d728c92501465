// Draws a page's Bokeh charts, and makes them print.
"use strict";

const Charts = {
  /** Each drawn chart's element and Bokeh view. */
  drawn: [],
  /** What must end before the page counts as drawn. */
  pending: [],

  adopt(element, view) {
    Charts.drawn.push({ element, view });
    // A finger that moves up or down always scrolls the page.
    for (const plot of Charts.plotsIn(view)) plot.canvas_view.events_el.style.touchAction = "pan-y pinch-zoom";
  },

  plotsIn(view) {
    return view.frame ? [view] : (view.child_views ?? []).flatMap(Charts.plotsIn);
  },

  plots() {
    const order = (a, b) => (a.element.compareDocumentPosition(b.element) & Node.DOCUMENT_POSITION_FOLLOWING ? -1 : 1);
    return [...Charts.drawn].sort(order).flatMap(({ view }) => Charts.plotsIn(view));
  },

  async embed(element) {
    const item = JSON.parse(element.querySelector("script").textContent);
    const live = element.querySelector(".live");
    const [view] = (await Bokeh.embed.embed_item(item, live)).roots;
    await view.ready;
    Charts.adopt(element, view);
  },
};

Bokeh.logger.set_level("warn");

// Bokeh lays a chart out again only after the browser has printed it, so paper gets a copy that scales.
addEventListener("beforeprint", () => {
  for (const { element, view } of Charts.drawn) {
    element.querySelector(".printed")?.remove();
    if (!view.bbox.width || !view.bbox.height) continue;
    const { canvas } = view.export("png");
    canvas.removeAttribute("style");
    canvas.className = "printed";
    canvas.style.maxWidth = `${view.bbox.width}px`;
    element.append(canvas);
  }
});

addEventListener("DOMContentLoaded", async () => {
  await Promise.all([...[...document.querySelectorAll(".chart[data-item]")].map(Charts.embed), ...Charts.pending]);
  document.documentElement.dataset.ready = "";
  performance.mark("ready");
});
