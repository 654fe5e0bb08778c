// The strip of the patient's page and of the review: a sheet to scale, with its times and episodes.
import { INK, LABEL_COLOURS, PICKED, colourOf, extent, prepare, scaleOf, text } from "./drawing.js";
import { BAND, bandsOf, drawEpisodes } from "./episodes.js";
import { BELOW_INTERVALS, MM, Sheet, centreOf } from "./sheet.js";
import { timeOf } from "./times.js";
import { drawWaves } from "./waves.js";

const LEADS_AT_ONCE = 3;
const LANE = 40 * MM;
const DRAG_PIXELS = 5;
// A replayed record's own annotations get a row of this height above our labels.
const REFERENCE_ROW = 20;

// The row of annotations lies above y = 0. Its caption covers the labels that scroll under it.
function drawReferences(sheet) {
  const cover = (width) => sheet.fill(colourOf("ground"), 0, width, -REFERENCE_ROW, 0);
  cover(sheet.width);
  for (const { sample, label, symbol } of sheet.trace.references) {
    const style = { colour: LABEL_COLOURS[label] ?? INK, align: "center", bold: true, size: 13 };
    text(sheet.pen, label === symbol ? label : `${label} (${symbol})`, sheet.x(sample), -5, style);
  }
  cover(72);
  text(sheet.pen, "Reference", 6, -6, { size: 11 });
}

// The times stand at even seconds of the time of day, or of the recording if it has no date.
function drawTimes({ pen, trace, width, bottom, x, sampleAt }) {
  const { fs, first, utc } = trace;
  const last = Math.ceil(((utc ?? 0) + sampleAt(width) / fs) / 2) * 2 - (utc ?? 0);
  for (let second = last; second >= Math.min(first / fs, 0) && x(second * fs) > -50; second -= 2) {
    text(pen, timeOf(second * fs + Math.sign(second) / 2, trace), x(second * fs), bottom + 13, { align: "center", size: 11 });
  }
}

export function offerLeads(menu, names, atOnce = LEADS_AT_ONCE) {
  for (let first = 0; first < names.length; first += atOnce) menu.append(new Option(names.slice(first, first + atOnce).join(", "), first));
  menu.hidden = names.length <= atOnce;
}

export class Paper {
  // The speed is in mm/s, and a zoom of 1 gives 10 mm/mV if the unit is known.
  speed = 25;
  zoom = 1;
  // The sheet that was drawn last.
  sheet = null;
  #scales = [];
  #bands = [];
  // The rows of episode bands. The count only grows, so that the page below does not keep moving.
  #rows = 2;

  constructor(canvas) {
    this.canvas = canvas;
  }

  get seconds() {
    return this.canvas.clientWidth / (this.speed * MM);
  }

  // `click` gets the sample under a click. `grip` gets the place where a drag began, and returns a
  // function that then gets the pointer's x.
  listen(click, grip) {
    let press = null;
    this.canvas.onpointerdown = ({ button, pointerId, offsetX: x, offsetY: y }) => {
      if (button || !this.sheet) return;
      this.canvas.setPointerCapture(pointerId);
      press = { x, y, follow: null };
    };
    this.canvas.onpointermove = ({ offsetX: x }) => {
      if (press && Math.abs(x - press.x) > DRAG_PIXELS) press.follow ??= grip(press);
      press?.follow?.(x);
    };
    this.canvas.onpointerup = this.canvas.onpointercancel = ({ type }) => {
      if (type === "pointerup" && press && !press.follow) click(this.sheet.sampleAt(press.x));
      press = null;
    };
  }

  // A lead's scale changes only when the signal is well out of place, since a trace that keeps
  // shifting cannot be read.
  #fit(values, calibrated, { gain, centre } = { gain: calibrated ? 10 * MM : 0, centre: 0 }) {
    const [low, high] = extent(values);
    const used = ((high - low) * gain) / LANE;
    if (!calibrated && high > low && !(used > 0.25 && used < 1.1)) ({ gain } = scaleOf([low, high], 0.6 * LANE));
    const zoomed = this.zoom * gain;
    if (zoomed * Math.max(high - centre, centre - low) <= LANE / 2) return { gain, centre };
    const better = centreOf(values, zoomed, LANE);
    return { gain, centre: zoomed * Math.abs(better - centre) > 2 * MM ? better : centre };
  }

  #measure(trace) {
    this.#scales = trace.leads.map((values, lead) => this.#fit(values, trace.calibrated, this.#scales[lead]));
    this.#bands = bandsOf(trace, this.speed * MM);
    this.#rows = Math.max(this.#rows, ...this.#bands.map(({ row }) => row + 1));
  }

  // `middle`, `picked` and `onset` are samples. `onset` is where the alarm being shown began.
  draw(trace, { middle, firstLead, picked, onset = null, date = "" }) {
    if (trace !== this.sheet?.trace) this.#measure(trace);
    const lanes = this.#scales.map(({ gain, centre }, lead) => ({ lead, gain: this.zoom * gain, centre })).slice(firstLead, firstLead + LEADS_AT_ONCE);
    const above = trace.references ? REFERENCE_ROW : 0;
    const surface = prepare(this.canvas, above + BELOW_INTERVALS + lanes.length * LANE + (this.#rows + 1) * BAND + 4);
    const sheet = (this.sheet = new Sheet(surface, trace, { middle, speed: this.speed * MM, lanes, lane: LANE, top: BELOW_INTERVALS }));
    const { pen, width, top, bottom, x } = sheet;
    pen.translate(0, above);
    if (above) drawReferences(sheet);
    sheet.drawGrid(MM, 5 * MM);
    drawEpisodes(sheet, this.#bands);
    drawWaves(sheet);
    if (picked !== undefined) sheet.fill(PICKED, x(picked) - 5 * MM, x(picked) + 5 * MM, 0);
    if (onset !== null) {
      sheet.dashes(INK, x(onset));
      text(pen, "Onset", x(onset) - 5, bottom - 6, { colour: INK, align: "right", bold: true });
    }
    sheet.drawBeats();
    sheet.drawLeads();
    drawTimes(sheet);
    lanes.forEach(({ lead }, place) => text(pen, trace.leadNames[lead], 6, top + place * LANE + 15, { colour: INK, bold: true }));
    text(pen, `${this.speed} mm/s, ${trace.calibrated ? `${10 * this.zoom} mm/mV` : "gain unknown"}`, width - 6, bottom - 6, { align: "right" });
    text(pen, date, 6, bottom - 6);
  }
}
