// The trace on ECG paper: 25 mm/s, and 10 mm/mV when the unit is known.
import { clock } from "./dom.js";
import { INK, LABEL_COLOURS, extent, line, prepare, text } from "./drawing.js";
import { named, rankOf } from "./words.js";

const MM = 96 / 25.4;
export const PIXELS_A_SECOND = 25 * MM;
const LANE = 40 * MM;
const TOP = 10 * MM;
const BAND = 17;
const BOTTOM = 3 * BAND + 2;
// Under the paper come the times, then the rhythm, then the alarms.
const EPISODE_ROWS = { rhythm: 1, alarm: 2 };
const EPISODE_COLOURS = { rhythm: "#8a5200", alarm: "#b3261e" };

function drawGrid({ pen, width, height }, origin) {
  pen.fillStyle = "#fffaf9";
  pen.fillRect(0, 0, width, height);
  for (const [step, colour] of [[MM, "#fbe4e1"], [5 * MM, "#f0b4ae"]]) {
    pen.fillStyle = colour;
    for (let x = origin % step; x < width; x += step) pen.fillRect(x - 0.4, TOP, 0.8, height - TOP - BOTTOM);
    for (let y = TOP; y < height - BOTTOM + 1; y += step) pen.fillRect(0, y - 0.4, width, 0.8);
  }
}

function drawEpisode({ pen, width, height }, { type, name, start, end }, x, latest) {
  const [left, right] = [Math.max(x(start), 0), Math.min(x(end ?? latest), width)];
  if (right <= left) return;
  if (type === "quality") {
    pen.fillStyle = "rgb(70 76 90 / 22%)";
    pen.fillRect(left, TOP, right - left, height - TOP - BOTTOM);
    text(pen, `Unusable: ${named(name).toLowerCase()}`, left + 6, height - BOTTOM - 8, { colour: INK, bold: true });
    return;
  }
  const top = height - BOTTOM + EPISODE_ROWS[type] * BAND + 1;
  pen.fillStyle = EPISODE_COLOURS[type];
  pen.fillRect(left, top, right - left, BAND - 1);
  pen.save();
  pen.beginPath();
  pen.rect(left, top, right - left, BAND - 1);
  pen.clip();
  text(pen, named(name), left + 5, top + 13, { colour: "#fff", bold: true });
  pen.restore();
}

function drawBeat({ pen, height }, beat, x, fs, picked) {
  const at = x(beat.sample);
  const colour = LABEL_COLOURS[beat.label];
  if (picked) {
    pen.fillStyle = "rgb(26 86 168 / 13%)";
    pen.fillRect(at - 5 * MM, 0, 11 * MM, height - BOTTOM);
  }
  const ectopic = "SV".includes(beat.label);
  if (ectopic) {
    pen.fillStyle = colour;
    pen.beginPath();
    pen.roundRect(at - 10, 4, 20, 20, beat.label === "V" ? 2 : 10);
    pen.fill();
  }
  text(pen, beat.label, at, 19, { colour: ectopic ? "#fff" : colour, align: "center", bold: true, size: 14 });
  if (beat.manual) text(pen, "✓", at + 11, 12, { colour: INK, bold: true });
  pen.fillStyle = colour;
  pen.fillRect(at - 0.5, 26, 1, TOP - 26);
  if (beat.rr > 0.3) text(pen, Math.round(1000 * beat.rr), x(beat.sample - (beat.rr * fs) / 2), TOP - 4, { align: "center", size: 10 });
}

export class Paper {
  #lanes = [];
  #measured = null;

  constructor(canvas) {
    this.canvas = canvas;
  }

  get seconds() {
    return this.canvas.clientWidth / PIXELS_A_SECOND;
  }

  // A lane's pixels a unit, and the value at its middle. They move only when the signal is well
  // out of place, since a trace that keeps shifting cannot be read.
  #fit(trace, lead) {
    const [low, high] = extent(trace.leads[lead]);
    const lane = (this.#lanes[lead] ??= { gain: trace.calibrated ? 10 * MM : 0, centre: 0 });
    const used = ((high - low) * lane.gain) / LANE;
    if (!trace.calibrated && high > low && !(used > 0.25 && used < 1.1)) lane.gain = (0.6 * LANE) / (high - low);
    const reach = lane.gain * Math.max(high - lane.centre, lane.centre - low);
    const offCentre = lane.gain * Math.abs((high + low) / 2 - lane.centre);
    if (reach > LANE / 2 && offCentre > 2 * MM) {
      const furthest = (0.35 * LANE) / lane.gain; // an artefact must not push the baseline out
      lane.centre = Math.min(Math.max((high + low) / 2, -furthest), furthest);
    }
  }

  // `right` is the sample at the right edge.
  draw(trace, right, leads, picked) {
    this.canvas.style.height = `${Math.round(TOP + leads.length * LANE + BOTTOM)}px`;
    if (trace !== this.#measured) trace.leads.forEach((_, lead) => this.#fit(trace, lead));
    this.#measured = trace;
    const sheet = prepare(this.canvas);
    const { pen, width, height } = sheet;
    const x = (sample) => width + ((sample - right) / trace.fs) * PIXELS_A_SECOND;
    drawGrid(sheet, x(0));
    // Alarms share a row, so the gravest is drawn last.
    const episodes = [...trace.episodes].sort((a, b) => rankOf(a.name) - rankOf(b.name));
    for (const episode of episodes) drawEpisode(sheet, episode, x, trace.end);
    for (const beat of trace.beats) drawBeat(sheet, beat, x, trace.fs, beat.number === picked);

    pen.save();
    pen.beginPath();
    pen.rect(0, TOP, width, height - TOP - BOTTOM);
    pen.clip();
    leads.forEach((lead, lane) => {
      const { gain, centre } = this.#lanes[lead];
      const zero = TOP + (lane + 0.5) * LANE + gain * centre;
      line(pen, trace.leads[lead], (at) => x(trace.start + at * trace.step), (value) => zero - gain * value);
      text(pen, trace.leadNames[lead], 6, TOP + lane * LANE + 15, { colour: INK, bold: true });
    });
    pen.restore();

    const scale = trace.calibrated ? "25 mm/s, 10 mm/mV" : "25 mm/s, gain unknown";
    text(pen, scale, width - 6, TOP + 15, { align: "right" });
    const last = Math.ceil(right / trace.fs / 2) * 2;
    for (let second = last; second >= 0 && second > last - this.seconds - 3; second -= 2) {
      text(pen, clock(second), x(second * trace.fs), height - BOTTOM + 13, { align: "center", size: 11 });
    }
  }
}
