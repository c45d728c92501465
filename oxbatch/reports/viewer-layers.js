// What is drawn in a panel. Each kind of thing differs in shape or pattern as well as in colour.
"use strict";

const SWATCH = {
  line: (colour, dash = [], width = 2) => `<path d="M0 6H24" stroke="${colour}" stroke-width="${width}" stroke-dasharray="${dash.join(" ")}"/>`,
  band: `<path d="M0 1H24V11H0Z" fill="${INK.blue}" opacity=".2"/><path d="M0 6H24" stroke="${INK.blue}" stroke-width="1.5"/>`,
  event: `<path d="M2 0H22V12H2Z" fill="${INK.orange}" opacity=".15"/><path d="M2 1.5H22" stroke="${INK.orange}" stroke-width="3"/>`,
  hatch: `<path d="M2 0H22V12H2Z" fill="#e4e7eb"/><path d="M2 12L14 0M10 12L22 0" stroke="#9aa1aa"/>`,
  diamond: (colour) => `<path d="M12 1L17 6L12 11L7 6Z" fill="${colour}"/>`,
  dot: `<circle cx="12" cy="6" r="3" fill="#fff" stroke="${INK.black}"/>`,
};
const OTHER_STYLES = {
  method: [[INK.orange, [6, 3]], [INK.green, [2, 2]], [INK.purple, [8, 2, 2, 2]], [INK.red, [11, 4]], ["#8a6d00", [2, 5]]],
  reference: [[INK.black, [4, 2]], [INK.grey, [1.5, 2]], ["#8a6d00", [7, 2, 1.5, 2]], [INK.purple, [10, 3]], [INK.green, [3, 5]]],
};
const SMALL_TEXT = { text_font: { value: FONT }, text_font_size: "11px", text_color: INK.black };
const NUMBERED_EVENTS = 5;

/** Limits for a y axis: what is in view with some room, and at least `least` high. */
function padded(least, otherwise) {
  return (low, high) => {
    if (low > high) return otherwise;
    const half = Math.max(0.58 * (high - low), least / 2);
    const start = Math.max((low + high) / 2 - half, 0);
    return [start, start + 2 * half];
  };
}

const MEASURE_STYLES = {
  // Always down to 88, so that a calm night looks calm.
  spo2: { colour: INK.blue, height: 220, limits: (low) => {
    const start = Math.min(low - 1.5, 88);
    return [start, 100 + (100 - start) * 0.1];
  } },
  pulse_rate: { colour: INK.red, height: 115, limits: padded(20, [40, 120]) },
  respiration_rate: { colour: INK.green, height: 90, limits: padded(10, [0, 30]) },
  perfusion_index: { colour: INK.purple, height: 80, limits: padded(0.5, [0, 5]) },
};

const Layers = {
  /** `series(view)` gives the `Series`, or nothing to hide the line. */
  line(panel, series, style) {
    const source = panel.glyph(Bokeh.Line, ["x", "y"], { line_width: 1.25, line_join: "round", ...style });
    panel.layers.push((view) => (source.data = series(view)?.line(view) ?? { x: [], y: [] }).y);
  },

  /** A measure's own line, with all that belongs to it. `redraw` follows a change of the legend. */
  measure(panel, recording, measure, { showsMethods, redraw }) {
    const { columns } = recording;
    const isSpO2 = measure.name === "spo2";
    const events = recording.events.filter((event) => event.measure === measure.name);
    if (isSpO2 && columns.spo2_sd) panel.key("± 2 SD", SWATCH.band);
    if (measure.is_main) Layers.withheld(panel, recording.withheld);
    if (events.length) {
      Layers.events(panel, () => events);
      const kinds = new Set(events.map((event) => event.kind));
      panel.key(kinds.size > 2 ? "Event" : [...kinds].join(" or ").replace(/ or ./, (s) => s.toLowerCase()), SWATCH.event);
    }
    if (isSpO2) Layers.uncertainty(panel, recording);
    for (const other of recording.others.filter((other) => other.measure === measure.name)) {
      Layers.other(panel, other, showsMethods || !other.is_method, redraw);
    }
    Layers.line(panel, () => columns[measure.name], { line_color: MEASURE_STYLES[measure.name].colour, line_width: 1.4, line_cap: "round" });
    for (const [side, colour] of isSpO2 ? [["below", INK.red], ["above", INK.green]] : []) {
      const bound = columns[`spo2_${side}`];
      if (!bound) continue;
      Layers.line(panel, () => bound, { line_color: colour, line_width: 4.5, line_cap: "square" });
      panel.key(`Known only to be ${side} ${bound.values.find(Number.isFinite).toFixed(1)} %`, SWATCH.line(colour, [], 4.5));
    }
  },

  uncertainty(panel, { band }) {
    panel.plot.add_layout(new Bokeh.Span({ location: 90, dimension: "width", line_color: "#8a8f98", line_dash: [2, 3], level: "underlay" }));
    if (!band) return;
    const source = panel.glyph(Bokeh.Patch, ["x", "y"], { fill_color: INK.blue, fill_alpha: 0.18, line_color: null });
    panel.layers.push((view) => (source.data = band.lower.band(band.upper, view)).y);
  },

  /** A reference or a published method, which its key turns on and off. */
  other(panel, other, shown, redraw) {
    const styles = OTHER_STYLES[other.is_method ? "method" : "reference"];
    const [colour, dash] = styles[other.place % styles.length];
    const onchange = ({ target }) => {
      shown = target.checked;
      redraw();
    };
    panel.key(other.label, other.times ? SWATCH.diamond(colour) : SWATCH.line(colour, dash, 1.5), { checked: shown, onchange });
    if (!other.times) return Layers.line(panel, () => (shown ? other.series : null), { line_color: colour, line_dash: dash, line_width: 1.1 });
    const source = panel.glyph(Bokeh.Scatter, ["x", "y"], { marker: "diamond", size: 13, fill_color: colour, line_color: "white" });
    panel.layers.push(({ from, to }) => {
      const inView = shown ? [countBelow(other.times, from), countBelow(other.times, to)] : [0, 0];
      return (source.data = { x: other.times.slice(...inView), y: other.values.slice(...inView) }).y;
    });
  },

  /** Boxes as high as the panel, or as the share `depth` of it from the top. */
  boxes(panel, spans, style, depth = 1) {
    const source = panel.glyph(Bokeh.Quad, ["left", "right", "bottom", "top"], { line_color: null, ...style });
    panel.overlays.push((view) => {
      const { from, to, pixels, bottom, top } = view;
      const pixel = (to - from) / pixels;
      const [left, right] = [[], []];
      // Each is at least a pixel wide, and those that touch on the screen are one.
      for (const [start, stop] of spans(view).filter(([start, stop]) => stop >= from && start <= to).sort((a, b) => a[0] - b[0])) {
        const end = Math.min(Math.max(stop, start + pixel), to);
        if (start <= right.at(-1)) right.push(Math.max(right.pop(), end));
        else [left[left.length], right[right.length]] = [Math.max(start, from), end];
      }
      source.data = { left, right, top: left.map(() => top), bottom: left.map(() => top + depth * (bottom - top)) };
    });
  },

  events(panel, events, { numbered = true } = {}) {
    const spans = () => events().map((event) => [event.start_s, event.end_s]);
    // Shading would drown a night of many events, so it comes only where each can be told apart.
    const wide = ({ from, to, pixels }) => spans().filter(([start, end]) => ((end - start) / (to - from)) * pixels >= 4);
    Layers.boxes(panel, wide, { fill_color: INK.orange, fill_alpha: 0.11 });
    Layers.boxes(panel, spans, { fill_color: INK.orange }, 4 / panel.height);
    if (!numbered) return;
    Layers.labels(panel, { y_offset: 6, text_baseline: "top", text_font_style: "bold" }, ({ top }) =>
      events().filter((event) => event.rank <= NUMBERED_EVENTS).map((event) => [event.focus_s, top, String(event.rank)]));
  },

  withheld(panel, stretches) {
    if (!stretches.length) return;
    const spans = stretches.map(([start, stop, reason]) => [start - 0.5, stop - 0.5, reason]);
    Layers.boxes(panel, () => spans, { fill_color: "#e4e7eb", fill_alpha: 0.75, hatch_pattern: "/", hatch_color: "#b4bbc4", hatch_scale: 9 });
    panel.key("Withheld", SWATCH.hatch);
    Layers.labels(panel, { text_baseline: "middle", background_fill_color: "white", padding: 2 }, ({ from, to, pixels, bottom, top }) =>
      spans.flatMap(([start, stop, reason]) => {
        const [left, right] = [Math.max(start, from), Math.min(stop, to)];
        return ((right - left) / (to - from)) * pixels > 6 * reason.length ? [[(left + right) / 2, (bottom + top) / 2, reason]] : [];
      }));
  },

  /** `labels(view)` gives each one's x, y and text. One that would cover an earlier one is left out. */
  labels(panel, style, labels) {
    const source = panel.glyph(Bokeh.Text, ["x", "y", "text"], { ...SMALL_TEXT, text_align: "center", ...style });
    panel.overlays.push((view) => {
      const shown = [];
      for (const label of labels(view)) {
        if (shown.every(([x]) => (Math.abs(x - label[0]) / (view.to - view.from)) * view.pixels > 9)) shown.push(label);
      }
      source.data = { x: shown.map(([x]) => x), y: shown.map(([, y]) => y), text: shown.map(([, , text]) => text) };
    });
  },

  /** One raw channel, with a ring on each beat's peak and a dashed line at each breath. */
  channel(panel, row, colour, { beats, breaths }) {
    const inView = (times, { from, to }) => Array.from(times.subarray(countBelow(times, from), countBelow(times, to)));
    const lines = panel.glyph(Bokeh.VSpan, ["x"], { line_color: INK.green, line_dash: [4, 3] });
    Layers.line(panel, (view) => view.channels[row], { line_color: colour, line_width: 1.1 });
    const rings = panel.glyph(Bokeh.Scatter, ["x", "y"], { size: 4.5, fill_color: "white", line_color: INK.black });
    panel.layers.push((view) => {
      const x = inView(beats, view);
      rings.data = { x, y: x.map((time) => view.channels[row].at(time)) };
      lines.data = { x: inView(breaths, view) };
    });
    if (row) return;
    panel.key("Beat", SWATCH.dot);
    panel.key("Breath", `<path d="M12 0V12" stroke="${INK.green}" stroke-width="1.5" stroke-dasharray="4 3"/>`);
  },
};
