// The recording's numbers: unpacking them, thinning them for the screen, and telling their time.
"use strict";

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The inverse of `pack` in packing.py. */
async function unpack({ step, base, width, data }) {
  const text = atob(data);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float64Array(planes.length / width);
  for (let i = 0, level = 0; i < values.length; i++) {
    let zigzag = 0;
    for (let plane = 0; plane < width; plane++) zigzag |= planes[plane * values.length + i] << (8 * plane);
    level += (zigzag >>> 1) ^ -(zigzag & 1);
    values[i] = level ? (base + level) * step : NaN;
  }
  return values;
}

/** How many of the sorted `values` are below `limit`. */
function countBelow(values, limit) {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] < limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Values at even steps of time. NaN is a gap. */
class Series {
  constructor(values, start, step = 1) {
    Object.assign(this, { values, start, step });
  }

  index(time) {
    return Math.round((time - this.start) / this.step);
  }

  at(time) {
    return this.values[this.index(time)] ?? NaN;
  }

  /**
   * Each unbroken run in view, as the indices of the lowest and the highest value in each pixel.
   * So no nadir or peak is ever lost, and no line crosses a gap.
   */
  runs({ from, to, pixels }) {
    const { values } = this;
    const first = Math.max(this.index(from) - 1, 0);
    const stop = Math.min(this.index(to) + 2, values.length);
    const size = Math.max(Math.floor((to - from) / this.step / pixels), 1);
    const runs = [];
    for (let i = first; i < stop; i++) {
      if (Number.isNaN(values[i])) continue;
      const run = [];
      while (i < stop && !Number.isNaN(values[i])) {
        const end = Math.min((Math.floor(i / size) + 1) * size, stop);
        let [low, high] = [i, i];
        for (; i < end && !Number.isNaN(values[i]); i++) {
          if (values[i] < values[low]) low = i;
          if (values[i] > values[high]) high = i;
        }
        run.push([low, high]);
      }
      runs.push(run);
    }
    return runs;
  }

  /** Less its mean over `span` around each value, and if `relative` in % of that mean. */
  levelled(span, relative) {
    const { values } = this;
    const reach = Math.ceil(span / 2 / this.step);
    const level = new Float64Array(values.length);
    for (let i = -reach, sum = 0, count = 0; i < values.length; i++) {
      const [enters, leaves] = [values[i + reach], values[i - reach - 1]];
      if (Number.isFinite(enters)) [sum, count] = [sum + enters, count + 1];
      if (Number.isFinite(leaves)) [sum, count] = [sum - leaves, count - 1];
      if (i >= 0) level[i] = (values[i] - sum / count) * (relative ? 100 / Math.abs(sum / count) : 1);
    }
    return new Series(level, this.start, this.step);
  }

  height(view) {
    const known = this.line({ ...view, pixels: 1 }).y.filter(Number.isFinite);
    return Math.max(...known) - Math.min(...known);
  }

  /** The median height of its stretches of `span` in view, which an artefact does not sway. */
  usualHeight({ from, to }, span) {
    const pixels = (to - from) / span;
    const heights = this.runs({ from, to, pixels }).flat().map(([low, high]) => this.values[high] - this.values[low]);
    return heights.sort((a, b) => a - b)[heights.length >> 1];
  }

  /** The points of a line, with NaN between runs. */
  line(view) {
    const [x, y] = [[], []];
    for (const run of this.runs(view)) {
      const indices = run.flatMap(([low, high]) => (low === high ? [low] : [Math.min(low, high), Math.max(low, high)]));
      // A value that stands alone is a short dash.
      for (const nudge of indices.length === 1 ? [-0.4, 0.4] : [0]) {
        for (const i of indices) {
          x.push(this.start + (i + nudge) * this.step);
          y.push(this.values[i]);
        }
      }
      x.push(NaN);
      y.push(NaN);
    }
    return { x, y };
  }

  /** The outline of the band from this series up to `upper`, which has the same gaps. */
  band(upper, view) {
    const [x, y] = [[], []];
    const tops = upper.runs(view);
    this.runs(view).forEach((run, number) => {
      const edges = [[this, run.map(([low]) => low)], [upper, tops[number].map(([, high]) => high).reverse()]];
      for (const [series, indices] of edges) {
        for (const i of indices) {
          x.push(this.start + i * this.step);
          y.push(series.values[i]);
        }
      }
      x.push(NaN);
      y.push(NaN);
    });
    return { x, y };
  }
}

const TICK_STEPS_S = [0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800]
  .concat([1, 2, 3, 6, 12, 24, 48, 168, 336, 672, 1344, 2688].map((hours) => hours * 3600));

/** Mirrors `Clock` in clock.py. It never asks the browser for its own zone. */
class Clock {
  constructor({ origin, shifts, dated }) {
    Object.assign(this, { origin, dated, shifts: shifts.length ? shifts : [[0, 0, ""]] });
  }

  /** The day, the time of day to `decimals`, and the zone if the clocks change. */
  parts(second, decimals = 0) {
    const [, offset, name] = this.shifts.findLast(([since]) => since <= second) ?? this.shifts[0];
    const milliseconds = Math.round(1000 * ((this.origin ?? 0) + second + offset));
    const wall = new Date(milliseconds);
    const time = wall.toISOString().slice(-13, decimals ? decimals - 4 : -5);
    if (this.origin === null) return { day: "", time: Math.floor(milliseconds / 3.6e6) + time.slice(2), zone: "" };
    const [weekday, date, month] = wall.toUTCString().split(/,? /);
    return { day: `${weekday} ${Number(date)} ${month}`, time, zone: this.shifts.length > 1 ? name : "" };
  }

  text(second, decimals = 0) {
    const { day, time, zone } = this.parts(second, decimals);
    return [this.dated && day, time, zone].filter(Boolean).join(" ");
  }

  /** A map from second to label, at round times on the wall. A day or zone is named where it begins. */
  ticks(from, to, most) {
    const step = TICK_STEPS_S.find((step) => (to - from) / step <= most) ?? TICK_STEPS_S.at(-1);
    const ticks = new Map();
    let before = {};
    this.shifts.forEach(([since, offset], number) => {
      const ahead = (this.origin ?? 0) + offset;
      const first = number ? Math.max(from, since) : from;
      const last = Math.min(to, (this.shifts[number + 1]?.[0] ?? Infinity) - 1e-3);
      for (let count = Math.ceil((first + ahead) / step); count * step - ahead <= last; count++) {
        const second = count * step - ahead;
        const now = this.parts(second, step < 1 ? 1 : 0);
        const time = step >= 60 && this.origin !== null ? now.time.slice(0, 5) : now.time;
        const below = [now.day !== before.day && now.day, now.zone !== before.zone && now.zone].filter(Boolean);
        ticks.set(second, below.length ? `${time}\n${below.join(" ")}` : time);
        before = now;
      }
    });
    return ticks;
  }
}

/** The raw channels. A tile is unpacked only when it is looked at. */
class Waveform {
  constructor(stored) {
    Object.assign(this, stored);
    this.unpacked = new Map();
  }

  /** A `Series` for each channel, and whether the page lacks any of this stretch. */
  async between(from, to) {
    const numbers = [];
    for (let n = Math.floor(from / this.tile_s); n * this.tile_s < to; n++) numbers.push(n);
    const held = numbers.filter((n) => n in this.tiles);
    const earlier = this.unpacked;
    this.unpacked = new Map(held.map((n) => [n, earlier.get(n) ?? Promise.all(this.tiles[n].rows.map(unpack))]));
    const rows = await Promise.all(this.unpacked.values());
    const start = held.length ? this.tiles[held[0]].start_s : from;
    const count = Math.ceil((numbers.length * this.tile_s) / this.step_s) + 2;
    const channels = this.channels.map((_, row) => {
      const series = new Series(new Float64Array(count).fill(NaN), start, this.step_s);
      held.forEach((n, place) => series.values.set(rows[place][row], series.index(this.tiles[n].start_s)));
      return series;
    });
    return { channels, lacking: numbers.some((n) => !(n in this.tiles) && n * this.tile_s < this.stop_s) };
  }
}
