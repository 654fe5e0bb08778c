// The last seconds of one lead, in a tile.
import { WHITE, extent, prepare, scaleOf } from "./drawing.js";
import { Playhead } from "./playhead.js";
import { Sheet } from "./sheet.js";

const [SHOWN_SECONDS, KEPT_SECONDS, BEHIND_SECONDS] = [5, 9, 1.2];
const [HIGH_PASS_HZ, TALLEST_PIXELS] = [0.5, 96];
// The gain is limited, and rises slowly, or the noise of an asystole would look like a rhythm.
const [SMALLEST_MILLIVOLTS, ZOOM_SECONDS] = [1.5, 20];

export class TileTrace {
  // The first sample that has yet to be fetched.
  next = 0;
  #values = [];
  #baseline = null;
  #range = [0, 0];
  #playhead = new Playhead(BEHIND_SECONDS);
  #format = null;
  #isLive = false;
  #drawn = "";

  constructor(canvas) {
    this.canvas = canvas;
  }

  add(samples, isLive) {
    this.#isLive = isLive;
    if (samples) this.#append(samples);
    if (this.#format) this.#playhead.note(this.next);
  }

  #append({ fs, start, step, calibrated, values }) {
    if (start !== this.next) [this.#values, this.#baseline] = [[], null];
    const seconds = step / fs;
    for (const value of values) {
      this.#baseline = value === null ? null : (this.#baseline ?? value);
      if (value !== null) this.#baseline += (value - this.#baseline) * 2 * Math.PI * HIGH_PASS_HZ * seconds;
      this.#values.push(value === null ? null : value - this.#baseline);
    }
    this.#values = this.#values.slice(-Math.round(KEPT_SECONDS / seconds));
    this.next = start + values.length * step;
    this.#format = { fs, step, calibrated };
    const [low, high] = extent(this.#values);
    const kept = Math.exp((-values.length * seconds) / ZOOM_SECONDS);
    // A trace in millivolts has a highest gain, so its range may shrink sooner after an artefact.
    const [lowest, highest] = this.#range.map((limit) => limit * (calibrated ? kept ** 10 : kept));
    this.#range = [Math.min(low, lowest), Math.max(high, highest)];
  }

  draw(seconds) {
    if (!this.#format) return;
    const { fs, step, calibrated } = this.#format;
    const moving = this.#playhead.advance(seconds, fs);
    const right = this.#isLive ? moving : this.next;
    const state = `${right} ${this.next} ${this.canvas.clientWidth} ${this.canvas.clientHeight}`;
    if (state === this.#drawn) return;
    this.#drawn = state;
    const surface = prepare(this.canvas);
    const tallest = Math.min(surface.height - 8, TALLEST_PIXELS);
    const { gain, centre } = scaleOf(this.#range, tallest);
    const lanes = [{ lead: 0, centre, gain: calibrated ? Math.min(gain, tallest / SMALLEST_MILLIVOLTS) : gain }];
    const trace = { fs, step, start: this.next - this.#values.length * step, leads: [this.#values] };
    const layout = { middle: right - (SHOWN_SECONDS * fs) / 2, speed: surface.width / SHOWN_SECONDS, lanes, lane: surface.height };
    new Sheet(surface, trace, layout).drawLeads({ colour: WHITE });
  }
}
