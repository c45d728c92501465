// Bokeh panels over one time axis, moved and read together by mouse, finger or keyboard.
"use strict";

const INK = { text: "#4b535d", black: "#1c2128", grey: "#6b727c", grid: "#e9ecf0", blue: "#0b62a4", orange: "#d55e00", red: "#b2182b", green: "#007a5a", purple: "#7a4fa3" };
const FONT = "system-ui, sans-serif";
const RIGHT_PX = 10;

/** Strings become text, never HTML. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function fillTable(table, { title, rows }) {
  const cells = ([name, value]) => element("tr", {}, element("th", { scope: "row" }, name), element("td", {}, value));
  table.replaceChildren(element("caption", {}, title), element("tbody", {}, ...rows.map(cells)));
}

/** Labels each tick by a function. */
class Labels extends Bokeh.BasicTickFormatter {
  doFormat(ticks) {
    return ticks.map((tick) => this.label(tick));
  }

  static by(label) {
    return Object.assign(new Labels(), { label });
  }
}

/** One Bokeh plot, under a caption that is also its legend. */
class Panel {
  /** Each is given the view, and may return the values that the y axis must cover. */
  layers = [];
  /** Each is given the view once the y axis is set. */
  overlays = [];

  constructor(parent, { title, unit, height, left = 40, limits }) {
    Object.assign(this, { limits, height });
    const name = element("strong", {}, title, element("span", {}, unit ? ` (${unit})` : ""));
    this.caption = element("div", { className: "caption" }, name);
    this.element = element("div", { className: "chart" }, element("div", { className: "live", inert: true }));
    parent.append(this.caption, this.element);
    [this.x, this.y] = [0, 1].map(() => new Bokeh.Range1d({ start: 0, end: 1 }));
    this.plot = new Bokeh.Plot({
      x_range: this.x, y_range: this.y, height, sizing_mode: "stretch_width", toolbar_location: null,
      min_border_left: left, min_border_right: RIGHT_PX, min_border_top: 6, min_border_bottom: 6, outline_line_color: "#d8dde3",
    });
    this.ticker = new Bokeh.FixedTicker({ ticks: [] });
    const ticker = new Bokeh.BasicTicker({ desired_num_ticks: height > 140 ? 5 : height > 100 ? 4 : 3, num_minor_ticks: 0 });
    this.axis("left", ticker, (tick) => String(Number(tick.toPrecision(10))));
    [this.ticker, ticker].forEach((ticker, dimension) => this.plot.add_layout(new Bokeh.Grid({ dimension, ticker, grid_line_color: INK.grid })));
  }

  axis(side, ticker, label) {
    const style = { axis_line_color: null, major_tick_line_color: "#b4bbc4", major_tick_in: 0, major_tick_out: 3, major_label_standoff: 3 };
    const text = { major_label_text_font: FONT, major_label_text_font_size: "12px", major_label_text_color: INK.text };
    this.plot.add_layout(new Bokeh.LinearAxis({ ticker, formatter: Labels.by(label), ...style, ...text }), side);
  }

  /** Adds a glyph whose `fields` are columns of the source that is returned. */
  glyph(Kind, fields, style) {
    const source = new Bokeh.ColumnDataSource({ data: Object.fromEntries(fields.map((field) => [field, []])) });
    const columns = Object.fromEntries(fields.map((field) => [field, { field }]));
    this.plot.add_glyph(new Kind({ ...columns, ...style }), source);
    return source;
  }

  /** An entry of the legend. With `toggle`, it is a checkbox. */
  key(label, swatch, toggle) {
    const key = element(toggle ? "label" : "span", { className: "key" });
    key.innerHTML = `<svg width="24" height="12" aria-hidden="true">${swatch}</svg>`;
    if (toggle) key.prepend(element("input", { type: "checkbox", ...toggle }));
    key.append(label);
    this.caption.append(key);
  }

  async mount() {
    this.view = await Bokeh.Plotting.show(this.plot, this.element.firstChild);
    Charts.adopt(this.element, this.view);
  }

  draw(view) {
    let [low, high] = [Infinity, -Infinity];
    for (const values of this.layers.map((layer) => layer(view) ?? [])) {
      for (const value of values) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    const [start, end] = this.limits(low, high, view);
    this.x.setv({ start: view.from, end: view.to });
    this.y.setv({ start, end });
    for (const overlay of this.overlays) overlay({ ...view, bottom: start, top: end });
  }
}

/**
 * Options: `first` and `last` bound the time, and `narrowest` and `widest` the view. `pans` makes a
 * drag move the view and not zoom it. `prepare(view)` is awaited before drawing, `snap(time, view)`
 * gives the time to read and `read(time)` its table, `pick(time, byTouch)` follows a click, and
 * `home()` gives the view to return to.
 */
class Stack {
  panels = [];
  ticks = new Map();

  constructor(section, clock, options) {
    Object.assign(this, { section, clock, left: 40, widest: Infinity, ...options });
    this.root = section.querySelector(".stack");
    [this.from, this.to] = [this.first, this.last];
  }

  add(options) {
    this.panels.push(new Panel(this.root, { left: this.left, ...options }));
    return this.panels.at(-1);
  }

  async mount() {
    const lowest = this.panels.at(-1);
    const axisPx = this.clock.origin === null ? 22 : 38;
    lowest.axis("below", lowest.ticker, (tick) => this.ticks.get(tick) ?? "");
    lowest.plot.setv({ height: lowest.height + axisPx - 6, min_border_bottom: axisPx });
    this.cursor = element("div", { className: "cursor", hidden: true });
    this.selection = element("div", { className: "selection", hidden: true });
    this.readout = element("div", { className: "readout", hidden: true, role: "tooltip" }, element("table"));
    this.root.append(this.cursor, this.selection, this.readout);
    await this.draw();
    await Promise.all(this.panels.map((panel) => panel.mount()));
    this.listen();
  }

  get view() {
    return { from: this.from, to: this.to, pixels: Math.max(this.root.clientWidth - this.left - RIGHT_PX, 100) };
  }

  /** Sets the view, within its bounds, and draws it once the browser has time. */
  show(from, to) {
    const span = Math.min(Math.max(to - from, this.narrowest), this.widest, this.last - this.first);
    this.from = clamp((from + to - span) / 2, this.first, this.last - span);
    this.to = this.from + span;
    if (!this.readout) return;
    this.point(null);
    this.due ??= new Promise(requestAnimationFrame).then(() => {
      this.due = null;
      return this.draw();
    });
    Charts.pending = [this.due, Promise.all(Charts.pending).then(() => {})];
  }

  async draw() {
    const view = this.view;
    const prepared = await this.prepare?.(view);
    if (view.from !== this.from || view.to !== this.to) return;
    this.ticks = this.clock.ticks(view.from, view.to, Math.max(view.pixels / 85, 3.5));
    for (const panel of this.panels) {
      panel.ticker.ticks = [...this.ticks.keys()];
      panel.draw({ ...view, ...prepared });
    }
    this.drawn?.({ ...view, ...prepared });
  }

  zoom(factor, about = this.pointed ?? (this.from + this.to) / 2) {
    const span = this.to - this.from;
    factor = clamp(span * factor, this.narrowest, this.widest) / span;
    this.show(about - (about - this.from) * factor, about + (this.to - about) * factor);
  }

  pan(seconds) {
    this.show(this.from + seconds, this.to + seconds);
  }

  move(how) {
    const span = this.to - this.from;
    if (how === "whole") this.show(...this.home());
    else if (how === "in" || how === "out") this.zoom(how === "in" ? 1 / 2 : 2);
    else this.pan(((how === "later" ? 1 : -1) * span) / 2);
  }

  timeAt({ clientX }) {
    const share = (clientX - this.root.getBoundingClientRect().left - this.left) / this.view.pixels;
    return this.from + clamp(share, 0, 1) * (this.to - this.from);
  }

  pixelOf(time) {
    return this.left + ((time - this.from) / (this.to - this.from)) * this.view.pixels;
  }

  /** Puts the cursor and its readout at a time, or with null takes them away. */
  point(time, top = this.panels[1]?.caption.offsetTop ?? 0) {
    this.pointed = time;
    this.cursor.hidden = this.readout.hidden = time === null;
    if (time === null) return;
    fillTable(this.readout.firstChild, this.read(time));
    const [x, width, room] = [this.pixelOf(time), this.readout.offsetWidth, this.root.clientWidth];
    Object.assign(this.cursor.style, { left: `${x}px`, top: `${this.panels[0].element.offsetTop}px` });
    this.readout.style.left = `${clamp(x > room / 2 ? x - width - 14 : x + 14, 0, room - width)}px`;
    this.readout.style.top = `${Math.min(top, innerHeight - this.root.getBoundingClientRect().top - this.readout.offsetHeight - 4)}px`;
  }

  listen() {
    const { root } = this;
    let drag = null;
    const hover = (event) => {
      // Under the panel that is being read, so as not to cover it.
      const boxes = this.panels.map((panel) => panel.element.getBoundingClientRect());
      const top = (boxes.find((box) => box.bottom >= event.clientY) ?? boxes.at(-1)).bottom - root.getBoundingClientRect().top;
      this.readout.ariaLive = "off";
      this.point(this.snap(this.timeAt(event), this.view), top);
    };
    const release = () => {
      drag = null;
      this.selection.hidden = true;
    };
    root.onpointerdown = (event) => {
      if (event.button || !event.isPrimary || event.target.closest(".caption")) return;
      drag = { x: event.clientX, time: this.timeAt(event), pans: this.pans || event.shiftKey };
      root.setPointerCapture(event.pointerId);
    };
    root.onpointermove = (event) => {
      if (!drag) return event.target.closest(".caption") ? this.point(null) : hover(event);
      drag.moved ||= Math.abs(event.clientX - drag.x) > 6;
      if (!drag.moved) return;
      if (drag.pans) return this.pan(drag.time - this.timeAt(event));
      const ends = [drag.time, this.timeAt(event)].map((time) => this.pixelOf(time));
      Object.assign(this.selection.style, { left: `${Math.min(...ends)}px`, width: `${Math.abs(ends[1] - ends[0])}px` });
      this.selection.hidden = false;
      this.point(null);
    };
    root.onpointerup = (event) => {
      if (drag && !drag.moved) {
        const time = this.snap(this.timeAt(event), this.view);
        hover(event);
        this.pick?.(time, event.pointerType === "touch");
      } else if (drag && !drag.pans) {
        this.show(...[drag.time, this.timeAt(event)].sort((a, b) => a - b));
      }
      release();
    };
    root.onpointercancel = () => {
      release();
      this.point(null);
    };
    root.onpointerleave = (event) => event.pointerType === "touch" || this.point(null);
    root.onblur = () => this.point(null);
    // The wheel alone scrolls the page. A trackpad's pinch comes as the wheel with Ctrl.
    root.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 100), this.timeAt(event));
    }, { passive: false });
    root.onkeydown = (event) => this.press(event);
    for (const button of this.section.querySelectorAll("[data-move]")) button.onclick = () => this.move(button.dataset.move);
    let width = root.clientWidth;
    new ResizeObserver(() => {
      if (width !== (width = root.clientWidth)) this.show(this.from, this.to);
    }).observe(root);
  }

  press(event) {
    if (event.target !== this.root || event.ctrlKey || event.metaKey || event.altKey) return;
    const span = this.to - this.from;
    let time = this.pointed ?? (this.from + this.to) / 2;
    const side = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const how = { "+": "in", "=": "in", "-": "out", Home: "whole" }[event.key];
    if (side) {
      time = clamp(time + side * (event.shiftKey || this.pans ? span / 20 : 1), this.first, this.last);
      if (time < this.from || time > this.to) this.pan((side * span) / 2);
    } else if (how) this.move(how);
    else if (event.key === "Escape") return this.point(null);
    else if (event.key !== "Enter") return;
    event.preventDefault();
    time = this.snap(clamp(time, this.from, this.to), { ...this.view, pixels: Infinity });
    this.readout.ariaLive = "polite";
    this.point(time);
    if (event.key === "Enter") this.pick?.(time, false);
  }
}
