// One stream's trace and panels: what is shown, and keeping it fresh.
import { showAlarms } from "./alarms.js";
import { ask, poll } from "./api.js";
import { fill, find, write } from "./dom.js";
import { animate } from "./drawing.js";
import { drawTachogram, drawTemplates, showExplanation } from "./panels.js";
import { Paper } from "./paper.js";
import { Playhead } from "./playhead.js";
import { badges, isOver, rateOf } from "./status.js";
import { dateInZone, duration } from "./times.js";
import { describeIntervals } from "./waves.js";

// More is fetched than fits, so that scrolling shows no blank paper before the next answer.
const MARGIN_SECONDS = 4;
const BEHIND_SECONDS = 0.6;

export class Viewer {
  trace = null;
  middle = 0; // the sample in the middle of the paper
  following = true;
  picked = null;
  firstLead = 0;
  showsWaves = false;
  sampleAtTachogram = () => this.right;
  paper = new Paper(find("#paper"));
  #playhead = new Playhead(BEHIND_SECONDS);
  #surroundings = null;
  #refreshers = [];

  // With an `onset`, the viewer opens at that sample, and not at the latest one.
  constructor(id, onset, signal, onFirstTrace, onGone) {
    Object.assign(this, { id, path: `streams/${id}`, onset, signal, onGone });
    addEventListener("acknowledged", () => this.refresh(), { signal });
    this.#refreshers.push(poll(() => this.#fetchTrace(onFirstTrace), 250, signal));
    animate((seconds) => this.trace && this.#draw(seconds), signal);
  }

  get width() {
    return this.paper.seconds * this.trace.fs;
  }

  get right() {
    return this.middle + this.width / 2;
  }

  refresh() {
    for (const hurry of this.#refreshers) hurry();
  }

  centre(sample) {
    const { first, end } = this.trace;
    this.following = false;
    this.middle = Math.min(Math.max(sample, first), end);
    this.refresh();
  }

  follow(on) {
    this.following = on;
    if (on) this.pick(null);
    this.refresh();
  }

  toggleWaves() {
    this.showsWaves = !this.showsWaves;
    find("#waves").ariaPressed = String(this.showsWaves);
    this.refresh();
  }

  async pick(number) {
    this.picked = number;
    if (number !== null) this.following = false;
    const beat = number === null ? null : await ask(`${this.path}/beat`, { number });
    if (this.picked === number && !this.signal.aborted) showExplanation(beat, this.firstLead, this.trace);
    return beat;
  }

  async #fetchTrace(onFirstTrace) {
    const query = { seconds: Math.ceil(this.paper.seconds + 2 * MARGIN_SECONDS) };
    if (!this.following) query.stop = Math.round(this.right + MARGIN_SECONDS * this.trace.fs);
    if (this.showsWaves) query.waves = "";
    const trace = await ask(`${this.path}/trace`, query).catch((error) => {
      if (error.status !== 404) throw error;
    });
    if (this.signal.aborted) return;
    if (!trace) return this.onGone();
    const isFirst = !this.trace;
    this.trace = trace;
    this.#playhead.note(trace.end);
    this.#showStatus(trace);
    if (!isFirst) return;
    this.middle = trace.end - this.width / 2;
    if (this.onset !== null) this.#openStrip();
    else if (isOver(trace.status)) this.centre(trace.first + this.width / 2);
    this.#refreshers.push(poll(() => this.#fetchSurroundings(), 2000, this.signal));
    document.title = `${trace.status.name} – streamecg`;
    onFirstTrace(trace);
  }

  #openStrip() {
    this.centre(this.onset + 0.2 * this.width);
    if (this.onset < this.trace.first) write(find("#message"), "The signal of this alarm is no longer stored. This is the oldest that is.");
  }

  async #fetchSurroundings() {
    const found = await ask(`${this.path}/surroundings`, { sample: Math.round(this.middle) });
    if (this.signal.aborted) return;
    this.#surroundings = found;
    drawTemplates(found.templates, this.firstLead);
  }

  #showStatus({ status, lateSeconds, intervals }) {
    const { name, counts, latency, state } = status;
    write(find("#name"), name);
    write(find("#rate strong"), rateOf(status));
    find("#rate").hidden = isOver(status);
    fill(find("#badges"), badges(status));
    showAlarms(find("#own-alarms"), status);
    const totals = Object.entries(counts).map(([label, count]) => `${count} ${label}`);
    const delay = latency && state === "live" ? [`latency ${(1000 * latency).toFixed(1)} ms`] : [];
    const others = status.relabelled ? [`${status.relabelled} relabelled after yours`] : [];
    const late = lateSeconds ? [`${duration(lateSeconds)} came late`] : [];
    write(find("#facts"), [...totals, ...late, ...delay, ...others].join(" · "));
    write(find("#intervals"), describeIntervals(intervals));
    find("#score").hidden = !status.score;
    write(find("#score"), `Against the reference, in percent: ${status.score ?? ""}`);
    find("#late").hidden = !lateSeconds;
    find("#stalled").hidden = state !== "stalled";
    find("main").classList.toggle("stalled", state === "stalled" && this.following);
    find("#pause").hidden = isOver(status);
  }

  #draw(seconds) {
    const { trace, firstLead, onset } = this;
    const live = this.#playhead.advance(seconds, trace.fs);
    if (this.following) this.middle = live - this.width / 2;
    const picked = trace.beats.find(({ number }) => number === this.picked)?.sample;
    const date = trace.utc === null ? "" : dateInZone(trace.utc + this.right / trace.fs, trace.isLocal);
    this.paper.draw(trace, { middle: this.middle, firstLead, picked, onset, date });
    if (this.#surroundings) {
      this.sampleAtTachogram = drawTachogram(this.#surroundings, [this.right - this.width, this.right], trace);
    }
    find("#past").hidden = this.following || isOver(trace.status);
    write(find("#pause"), this.following ? "Pause" : "Back to live");
    Object.assign(find("#place"), { min: trace.first, max: trace.end });
    find("#place").value = this.following ? trace.end : this.middle;
  }
}
