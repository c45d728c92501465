// A recording's page: its trends, the moment that is open, and the list of events.
"use strict";

const $ = (selector) => document.querySelector(selector);
const AROUND_S = 300;
const BEAT_S = 2; // Long enough to hold a slow one.
const PIXELS_A_BEAT = 12;
const DWARFING = 10;

/** What viewer.py wrote, unpacked. */
async function loadRecording() {
  const data = JSON.parse($("#recording-data").textContent);
  const bySecond = (values) => new Series(values, data.first_s);
  const entries = Object.entries(data.columns).map(async ([name, packed]) => [name, bySecond(await unpack(packed))]);
  const columns = Object.fromEntries(await Promise.all(entries));
  const others = await Promise.all(data.others.map(async (other) => {
    const values = await unpack(other.values);
    const place = data.others.filter((o) => o.measure === other.measure && o.is_method === other.is_method).indexOf(other);
    return { ...other, place, values, series: bySecond(values), times: other.time_s && (await unpack(other.time_s)) };
  }));
  const edge = (side) => bySecond(columns.spo2.values.map((value, i) => Math.min(value + 2 * side * columns.spo2_sd.values[i], 100)));
  const waveform = data.waveform && new Waveform({ ...data.waveform, beats: await unpack(data.waveform.beats), breaths: await unpack(data.waveform.breaths) });
  const panelOf = (event) => data.measures.find(({ name }) => name === event.measure) ?? data.measures.find(({ is_main }) => is_main);
  return {
    ...data, columns, others, waveform,
    band: columns.spo2_sd && { lower: edge(-1), upper: edge(1) },
    clock: new Clock(data.clock),
    events: data.events.map((event, place) => ({ ...event, rank: place + 1, measure: panelOf(event).name })),
  };
}

class Viewer {
  constructor(recording) {
    this.recording = recording;
    this.main = recording.measures.find((measure) => measure.is_main);
    this.bounds = { first: recording.first_s - 0.5, last: recording.stop_s - 0.5 };
    this.list = new EventList(recording.events, (event) => this.go(`event=${event.rank}`));
    this.trends = this.trendStack();
    this.wave = recording.waveform && this.waveStack();
    this.power = recording.power && new PowerCurve($("#power"), recording.power, this.main.remark);
  }

  async start() {
    const { opening_s, opening_event, events } = this.recording;
    const linked = this.follow(location.hash.slice(1), true);
    if (!linked) this.open(opening_s, events[opening_event - 1]);
    await this.trends.mount();
    await this.wave?.mount();
    await this.power?.mount();
    if (linked) this.reveal();
    addEventListener("hashchange", () => this.follow(location.hash.slice(1), true) && this.reveal());
    document.addEventListener("click", (click) => {
      const link = click.target.closest("a[href^='#']");
      if (!link || click.ctrlKey || click.metaKey) return;
      click.preventDefault();
      this.go(link.getAttribute("href").slice(1), { zoom: !link.closest("#events") });
    });
    for (const [button, step] of [[$("#previous"), -1], [$("#next"), 1]]) {
      button?.addEventListener("click", () => this.go(`event=${this.list.beside(this.event, step).rank}`, { reveal: false }));
    }
  }

  second(time) {
    return clamp(Math.round(time), this.recording.first_s, this.recording.stop_s - 1);
  }

  /** The measure as it is counted: a second beyond the curve stands at the curve's end. */
  counted(second) {
    const { columns } = this.recording;
    return [columns[this.main.name], columns.spo2_below, columns.spo2_above].map((series) => series?.at(second)).find(Number.isFinite) ?? NaN;
  }

  eventsAt(second) {
    return this.recording.events.filter((event) => Math.floor(event.start_s) <= second && second <= Math.ceil(event.end_s));
  }

  /** Every value of one second, or why there is none. Spot readings count within `reach` seconds. */
  rows(second, reach = 0.5) {
    const { columns, measures, others, reasons, clock } = this.recording;
    const rows = [];
    for (const { name, label, unit, digits, flags } of measures) {
      const text = (value) => `${value.toFixed(digits)} ${unit}`;
      const beside = (column) => (name === "spo2" ? (columns[column]?.at(second) ?? NaN) : NaN);
      const [value, sd] = [columns[name].at(second), beside("spo2_sd")];
      const side = ["below", "above"].find((side) => Number.isFinite(beside(`spo2_${side}`)));
      const why = reasons.filter(([bit]) => columns.flags.at(second) & flags & bit).map(([, words]) => words);
      if (Number.isFinite(value)) rows.push([label, text(value) + (Number.isFinite(sd) ? `, SD ${sd.toFixed(2)}` : "")]);
      else if (side) rows.push([label, `${side} ${text(beside(`spo2_${side}`))}, where the curve ends`]);
      else rows.push([label, why.length ? `none: ${why.join("; ")}` : "none"]);
      for (const other of others.filter((other) => other.measure === name)) {
        if (!other.times) {
          const own = other.series.at(second);
          rows.push([other.label, Number.isFinite(own) ? text(own) : "none"]);
          continue;
        }
        const next = countBelow(other.times, second);
        const near = next && !(other.times[next] - second < second - other.times[next - 1]) ? next - 1 : next;
        if (Math.abs(other.times[near] - second) <= reach) rows.push([other.label, `${text(other.values[near])} at ${clock.text(other.times[near])}`]);
      }
    }
    const quality = columns.quality?.at(second);
    return Number.isFinite(quality) ? [...rows, ["Quality", `${quality.toFixed(2)} of 1`]] : rows;
  }

  addMeasure(stack, measure, options) {
    const { height, limits } = MEASURE_STYLES[measure.name];
    const unit = [measure.unit, measure.remark].filter(Boolean).join(", ");
    const panel = stack.add({ title: measure.label, unit, limits, height: options.height ?? height });
    Layers.measure(panel, this.recording, measure, { ...options, redraw: () => stack.show(stack.from, stack.to) });
    return panel;
  }

  trendStack() {
    const { clock, measures } = this.recording;
    const reachOf = ({ from, to, pixels }) => (to - from) / pixels;
    const stack = new Stack($("#trends"), clock, {
      ...this.bounds,
      narrowest: 10,
      home: () => [this.bounds.first, this.bounds.last],
      snap: (time, view) => {
        let best = this.second(time);
        if (reachOf(view) <= 1 || Number.isNaN(this.counted(best))) return best;
        for (let s = this.second(time - 2 * reachOf(view)); s <= this.second(time + 2 * reachOf(view)); s++) {
          if (this.counted(s) < this.counted(best)) best = s;
        }
        return best;
      },
      read: (second) => ({
        title: clock.text(second),
        rows: [...this.rows(second, Math.max(8 * reachOf(stack.view), 0.5)), ...this.eventsAt(second).map((event) => [event.kind, event.detail])],
      }),
      pick: (second, byTouch) => this.go(`t=${second}`, { reveal: !byTouch && Boolean(this.wave), stay: true }),
      drawn: ({ from, to }) => ($("#trends .shown").textContent = `${clock.text(this.second(from))} to ${clock.text(this.second(to))}`),
    });
    for (const measure of measures) {
      const panel = this.addMeasure(stack, measure, { showsMethods: false, height: measure.is_main ? 220 : undefined });
      if (measure.is_main) this.markOpen(panel);
    }
    return stack;
  }

  /** A pointer on the panel's floor, at the moment that is open. */
  markOpen(panel) {
    const source = panel.glyph(Bokeh.Scatter, ["x", "y"], { marker: "triangle", size: 11, fill_color: INK.black, line_color: "white" });
    const mark = () => (source.data = { x: [this.open_s], y: [panel.y.start + (4 * (panel.y.end - panel.y.start)) / panel.height] });
    panel.overlays.push(mark);
    panel.key("Moment shown", `<path d="M7 11L12 2L17 11Z" fill="${INK.black}"/>`);
    (this.marks ??= []).push(mark);
  }

  waveStack() {
    const { clock, waveform } = this.recording;
    let channels = [];
    const stack = new Stack($("#moment"), clock, {
      ...this.bounds,
      left: 66,
      narrowest: 2,
      widest: 600,
      pans: true,
      home: () => this.waveView(),
      prepare: async ({ from, to }) => {
        const { channels: raw, lacking } = await waveform.between(Math.max(from, this.recording.first_s), to);
        // Where an artefact would flatten the beats they are magnified, until the reader chooses.
        if (this.opening && !this.chosen) $("#levelled").checked = raw.some((series) => series.height({ from, to }) > DWARFING * series.usualHeight({ from, to }, BEAT_S));
        this.opening = false;
        const levelled = $("#levelled").checked;
        return { raw, lacking, levelled, channels: levelled ? raw.map((series) => series.levelled(BEAT_S, waveform.is_light)) : raw };
      },
      drawn: (view) => {
        channels = view.raw;
        for (const { caption } of stack.panels.slice(1)) {
          caption.querySelector("strong span").textContent = !view.levelled ? " (as recorded)" : waveform.is_light ? " (% of its baseline)" : " (less its baseline)";
        }
        $("#lacking").hidden = !view.lacking;
        const [{ values }] = channels;
        $("#moment").dataset.samples = values.subarray(Math.max(channels[0].index(view.from), 0), Math.max(channels[0].index(view.to), 0)).filter(Number.isFinite).length;
      },
      snap: (time) => channels[0].start + channels[0].index(time) * channels[0].step,
      read: (time) => ({
        title: clock.text(Math.max(time, 0), 2),
        rows: [
          ...waveform.channels.map((name, row) => [name, Number.isNaN(channels[row].at(time)) ? "none" : String(Number(channels[row].at(time).toPrecision(7)))]),
          ...this.rows(this.second(time)).filter(([label]) => this.recording.measures.some((measure) => measure.label === label)),
        ],
      }),
    });
    this.markOpen(this.addMeasure(stack, this.main, { showsMethods: true, height: 130 }));
    waveform.channels.forEach((title, row) => {
      const limits = (low, high, view) => {
        const reach = view.levelled && 1.3 * view.channels[row].usualHeight(view, BEAT_S);
        if (reach) [low, high] = [Math.max(low, -reach), Math.min(high, reach)];
        const room = 0.08 * (high - low) || Math.abs(high) / 100 || 1;
        const ends = low > high ? [0, 1] : [low - room, high + room];
        return waveform.is_light ? ends.reverse() : ends;
      };
      const panel = stack.add({ title, limits, height: waveform.channels.length > 1 ? 135 : 190 });
      Layers.events(panel, () => (this.event ? [this.event] : []), { numbered: false });
      Layers.channel(panel, row, title.startsWith("Red") ? INK.red : "#3d434b", waveform);
    });
    $("#levelled").onchange = () => {
      this.chosen = true;
      stack.show(stack.from, stack.to);
    };
    return stack;
  }

  /** The whole event if its beats can then be told apart, and else what lies around the moment. */
  waveView() {
    const beat_s = 60 / Math.max(this.recording.columns.pulse_rate.at(this.open_s) || 0, 60);
    const most = (beat_s * this.wave.view.pixels) / PIXELS_A_BEAT;
    const [start, end] = this.event ? [this.event.start_s - 10, this.event.end_s + 10] : [this.open_s - 15, this.open_s + 15];
    const span = Math.min(end - start, most);
    const from = clamp(this.open_s - span / 2, start, end - span);
    return [from, from + span];
  }

  open(second, event) {
    const { clock, events } = this.recording;
    [this.open_s, this.event, this.opening] = [second, event, true];
    $("#moment-title").textContent = event ? `${event.kind} at ${clock.text(event.start_s)}` : `${this.wave ? "Waveform" : "Values"} at ${clock.text(second)}`;
    const rank = event && (event.rank > 1 ? `ranks ${event.rank} of ${events.length}` : events.length > 1 ? `is the worst of ${events.length} events` : "is the only event");
    $("#moment-detail").textContent = event ? `${event.detail[0].toUpperCase()}${event.detail.slice(1)}. It lasts until ${clock.text(event.end_s)}, and ${rank}.` : "";
    fillTable($("#values"), { title: `At ${clock.text(second)}`, rows: this.rows(second, AROUND_S) });
    this.list.mark(event);
    for (const mark of this.marks) mark();
    this.wave?.show(...this.waveView());
    const curve_s = event?.focus_s ?? second;
    if (this.power) Charts.pending.push(this.power.show(curve_s, clock.text(curve_s)));
  }

  /** Opens what a URL's fragment names, if it names anything. */
  follow(fragment, zoom) {
    const [, key, number] = fragment.match(/^(t|event)=(-?\d+(?:\.\d+)?)$/) ?? [];
    const event = key === "event" ? this.recording.events[number - 1] : this.eventsAt(this.second(Number(number)))[0];
    if (key !== "t" && !event) return false;
    this.open(key === "t" ? this.second(Number(number)) : this.second(event.focus_s), event);
    const { from, to } = this.trends;
    const half = zoom ? AROUND_S : (to - from) / 2;
    if (zoom || this.open_s < from || this.open_s > to) this.trends.show(this.open_s - half, this.open_s + half);
    return true;
  }

  /** Follows a fragment, and leaves it in the address so that the view can be passed on. */
  go(fragment, { zoom = false, reveal = true, stay = false } = {}) {
    this.follow(fragment, zoom || !(this.wave || stay));
    if (location.protocol !== "about:") history.replaceState(null, "", `#${fragment}`);
    if (!reveal) return;
    if (stay) $("#moment .stack").scrollIntoView({ block: "nearest" });
    else this.reveal();
  }

  reveal() {
    $(this.wave ? "#moment" : "#trends").scrollIntoView();
    $("#moment-title").focus({ preventScroll: true });
  }
}

/** The table that viewer.html wrote, worst first. */
class EventList {
  static ORDERS = {
    rank: (a, b) => a.rank - b.rank,
    time: (a, b) => a.start_s - b.start_s,
    kind: (a, b) => a.kind.localeCompare(b.kind),
    length: (a, b) => a.end_s - a.start_s - (b.end_s - b.start_s),
  };

  constructor(events, open) {
    this.events = [...events];
    this.body = $("#events tbody");
    this.rows = [...(this.body?.rows ?? [])];
    this.body?.addEventListener("click", ({ target }) => target.closest("a") || open(events[this.rows.indexOf(target.closest("tr"))]));
    for (const button of document.querySelectorAll("[data-sort]")) button.onclick = () => this.sort(button);
    $("#all")?.addEventListener("click", ({ target }) => {
      const all = $("#events").classList.toggle("all");
      Object.assign(target, { textContent: all ? "Show fewer" : "Show all", ariaExpanded: all });
      $("#listed").hidden = all;
    });
  }

  sort(button) {
    const heading = button.parentElement;
    const descending = heading.ariaSort ? heading.ariaSort === "ascending" : button.dataset.sort === "length";
    for (const other of heading.parentElement.children) other.removeAttribute("aria-sort");
    heading.ariaSort = descending ? "descending" : "ascending";
    const order = EventList.ORDERS[button.dataset.sort];
    this.events.sort((a, b) => (descending ? order(b, a) : order(a, b)) || a.rank - b.rank);
    const first = Number($("#all")?.dataset.rows ?? Infinity);
    this.events.forEach((event, place) => {
      this.body.appendChild(this.rows[event.rank - 1]).classList.toggle("more", place >= first);
    });
  }

  mark(event) {
    this.body?.querySelector("[aria-current]")?.removeAttribute("aria-current");
    if (event) this.rows[event.rank - 1].ariaCurrent = "true";
  }

  /** The event after or before one, in the list's present order. */
  beside(event, step) {
    return event ? this.events.at((this.events.indexOf(event) + step) % this.events.length) : this.events[0];
  }
}

/** The saturation transform of one second, with its peaks. */
class PowerCurve {
  constructor(parent, { saturation, curves }, remark) {
    Object.assign(this, { parent, saturation, curves });
    this.panel = new Panel(parent, { title: "Power curve", unit: " ", height: 210, limits: () => [0, 1.2] });
    this.about = `residual energy against SpO2 in %${remark ? `, ${remark}` : ""}`;
    this.panel.axis("below", this.panel.ticker, String);
    this.panel.ticker.ticks = Array.from({ length: 12 }, (_, n) => 10 * n);
    this.line = this.panel.glyph(Bokeh.Line, ["x", "y"], { line_color: INK.black, line_width: 1.5 });
    this.peaks = this.panel.glyph(Bokeh.VSpan, ["x"], { line_color: INK.orange, line_dash: [4, 3] });
    this.names = this.panel.glyph(Bokeh.Text, ["x", "y", "text"], { ...SMALL_TEXT, text_align: "right", text_baseline: "middle", x_offset: -4 });
  }

  mount() {
    return this.panel.mount();
  }

  async show(second, time) {
    const curve = (this.wanted = this.curves[second]);
    const power = curve ? await unpack(curve.power) : [];
    if (curve !== this.wanted) return;
    const peaks = Object.entries(curve?.peaks ?? {});
    const x = peaks.map(([, at]) => at);
    this.parent.querySelector("strong span").textContent = curve ? ` at ${time}: ${this.about}` : ": there is none here. Events with usable light have one.";
    this.line.data = { x: curve ? this.saturation : [], y: power };
    this.peaks.data = { x };
    this.names.data = { x, y: x.map((_, place) => 1.13 - 0.07 * place), text: peaks.map(([name, at]) => `${name} ${at.toFixed(1)}`) };
    this.panel.draw({ from: this.saturation[0] ?? 0, to: this.saturation.at(-1) ?? 100 });
  }
}

Charts.pending.push(loadRecording().then((recording) => new Viewer(recording).start()));

// In a notebook, the frame grows to hold the page.
if (window.frameElement) {
  new ResizeObserver(() => (frameElement.style.height = `${document.documentElement.offsetHeight + 4}px`)).observe(document.documentElement);
}
