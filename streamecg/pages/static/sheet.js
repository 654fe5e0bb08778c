// A stretch of the trace with its grid and its beats. Every page draws its traces through this.
import { INK, LABEL_COLOURS, WHITE, colourOf, extent, line, quantile, text } from "./drawing.js";

export const MM = 96 / 25.4;
// The y at which the leads begin: below the beats' labels, or below their RR intervals too.
export const [BELOW_LABELS, BELOW_INTERVALS] = [31, 42];
const [KIND_PIXELS, INTERVAL_PIXELS] = [44, 28];
const RULINGS = ["fine-grid", "bold-grid"].map((name) => colourOf(name));

// The value to draw at a lane's middle. It stays near the baseline, so no artefact moves that out of view.
export function centreOf(values, gain, lane) {
  const [baseline, [low, high], furthest] = [quantile(values, 0.5) ?? 0, extent(values), (0.33 * lane) / gain];
  return Math.min(Math.max((low + high) / 2, baseline - furthest), baseline + furthest);
}

export class Sheet {
  // `middle` is a sample, and `speed` is in pixels a second. Each of `lanes` is `lane` pixels tall,
  // and has a `lead`, its `gain` in pixels a unit, and the value at its `centre`.
  constructor({ pen, width }, trace, { middle, speed, lanes, lane, top = 0, overflow = 0 }) {
    Object.assign(this, { pen, width, trace, middle, speed, lanes, lane, top, overflow, bottom: top + lanes.length * lane });
  }

  x = (sample) => this.width / 2 + ((sample - this.middle) / this.trace.fs) * this.speed;
  sampleAt = (x) => Math.round(this.middle + ((x - this.width / 2) / this.speed) * this.trace.fs);
  leadAt = (y) => this.lanes[Math.min(Math.max(Math.floor((y - this.top) / this.lane), 0), this.lanes.length - 1)].lead;
  valueAt = (lead, sample) => this.trace.leads[lead][this.#indexOf(sample)] ?? null;
  #indexOf = (sample) => Math.round((sample - this.trace.start) / this.trace.step);

  // Those of the episodes that are in view, in order, each with the `left` and `right` of its part.
  shown(episodes) {
    return episodes
      .map((episode) => ({ ...episode, left: Math.max(this.x(episode.start), 0), right: Math.min(this.x(episode.end ?? this.trace.end), this.width) }))
      .filter(({ left, right }) => left < right)
      .sort((a, b) => a.start - b.start);
  }

  fill(colour, left, right, top = this.top, bottom = this.bottom) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(left, top, right - left, bottom - top);
  }

  dashes(colour, x, top = this.top) {
    for (let y = top; y < this.bottom - 4; y += 8) this.fill(colour, x - 0.6, x + 0.6, y, y + 4);
  }

  // `steps` has the pixels between the fine lines, and between the bold ones if there are any.
  drawGrid(...steps) {
    const { width, top, bottom } = this;
    this.fill(colourOf("paper"), 0, width);
    steps.forEach((step, at) => {
      for (let x = this.x(0) % step; x < width; x += step) this.fill(RULINGS[at], x - 0.4, x + 0.4);
      for (let y = top; y < bottom + 1; y += step) this.fill(RULINGS[at], 0, width, y - 0.4, y + 0.4);
    });
  }

  drawLeads(look = {}, from = this.sampleAt(-2), to = this.sampleAt(this.width + 2)) {
    const { pen, trace, top, lane, overflow } = this;
    const [first, last] = [from, to].map((sample) => Math.max(this.#indexOf(sample), 0));
    const x = (at) => this.x(trace.start + (first + at) * trace.step);
    pen.save();
    pen.clip(new Path2D(`M0 ${top - overflow}H${this.width}V${this.bottom + overflow}H0Z`));
    this.lanes.forEach(({ lead, gain, centre }, place) =>
      line(pen, trace.leads[lead].slice(first, last + 1), x, (value) => top + (place + 0.5) * lane - gain * (value - centre), look));
    pen.restore();
  }

  drawBeats() {
    const { pen, top } = this;
    for (const { sample, label, kind, rr, manual } of this.trace.beats) {
      const [at, colour, room] = [this.x(sample), LABEL_COLOURS[label], (rr ?? Infinity) * this.speed];
      // S is round and V is square, so that they differ without their colours.
      const isEctopic = "SV".includes(label);
      pen.fillStyle = colour;
      pen.beginPath();
      if (isEctopic) pen.roundRect(at - 9, 1, 18, 18, label === "V" ? 2 : 9);
      pen.fill();
      text(pen, label, at, 15, { colour: isEctopic ? WHITE : colour, align: "center", bold: true, size: 13 });
      if (manual) text(pen, "✓", at + 10, 11, { colour: INK, bold: true, size: 11 });
      if (kind) text(pen, room < KIND_PIXELS ? kind[0] : kind, at, 28, { colour, align: "center", size: 10 });
      this.fill(colour, at - 0.5, at + 0.5, kind ? BELOW_LABELS : 21, top);
      if (rr && room > INTERVAL_PIXELS && top >= BELOW_INTERVALS) text(pen, Math.round(1000 * rr), at - room / 2, top - 3, { align: "center", size: 10 });
    }
  }
}
