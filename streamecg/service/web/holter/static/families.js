// The families, each with its beats overlaid, and the examples of the one that is open.
import { element, find, write } from "./beats/dom.js";
import { extent, line, prepare, text } from "./beats/drawing.js";
import { act, guarded, latestOnly, session } from "./session.js";
import { Sheet } from "./sheet.js";
import { COLOURS, LABEL_NAMES, counted, kindOf, letter, percent } from "./wording.js";

const EXAMPLE_SECONDS = 3.6;
const EXAMPLE_LEADS = 2;
const LANE = 52;

// What was open, which comes back after a look at a strip.
let kept = null;

// The lowest and highest value of most of a family's beats, so that one artefact does not shrink them.
function rangeOf({ overlay }, lead) {
  const extents = overlay.map((beat) => extent(beat[lead]));
  const outer = (side, sign) => extents.map((own) => own[side]).sort((a, b) => sign * (a - b))[extents.length >> 3];
  const [low, high] = [outer(0, 1), outer(1, -1)];
  return high > low ? [low, high] : [-1, 1];
}

function drawOverlay(canvas, family, lead, [low, high]) {
  const { pen, width, height } = prepare(canvas);
  const x = (at) => (at * width) / (family.overlay[0][lead].length - 1);
  const y = (value) => height * (0.93 - (0.86 * (value - low)) / (high - low));
  pen.globalAlpha = Math.min(1.3 / Math.sqrt(family.overlay.length), 1);
  for (const beat of family.overlay) line(pen, beat[lead], x, y, { colour: COLOURS[family.label], thickness: 1 });
  pen.globalAlpha = 1;
  return pen;
}

export class FamiliesView {
  #list = null;
  #family = null;
  keys = { Escape: () => this.#tick([]) };

  constructor(signal) {
    this.ask = latestOnly(signal);
    find("#open-rest").onclick = guarded(() => this.#open({ family: "rest" }));
    find("#examples").onchange = () => this.#tick(this.#ticked);
  }

  async refresh() {
    const list = await this.ask("families");
    if (!list) return;
    [this.#list, this.#family] = [list, null];
    find("#no-families").hidden = list.families.length > 0;
    find(".families").hidden = !list.families.length;
    find("#open-rest").hidden = !list.hasRest;
    find("#cards").replaceChildren(...list.families.map((family) => this.#card(family)));
    if (!list.families.length) return;
    const { query = { family: 0 }, ticked = [] } = kept?.revision === list.revision ? kept : {};
    await this.#open(query, ticked);
    scrollTo(0, 0);
  }

  label(label) {
    if (!this.#family) return;
    const examples = this.#family.examples.map(({ index }) => index);
    const { revision } = this.#list;
    return act({ action: "family", revision, family: this.#family.place, label, examples, ticked: this.#ticked });
  }

  move(by) {
    const { place, page, pages } = this.#family ?? {};
    if (page + by >= 0 && page + by <= pages) return this.#open({ family: place, page: page + by });
  }

  draw() {
    if (!this.#family) return;
    const { families } = this.#list;
    const commonest = families.reduce((a, b) => (b.beats > a.beats ? b : a));
    // The usual beat sets the scale, so that a small family does not pass for a large one.
    const range = (family, lead) => extent(rangeOf(family, lead), rangeOf(commonest, lead));
    document.querySelectorAll(".card canvas").forEach((canvas, place) => {
      drawOverlay(canvas, families[place], 0, range(families[place], 0));
    });
    const ranges = this.#family.overlay[0].map((_, lead) => range(this.#family, lead));
    document.querySelectorAll("#overlay canvas").forEach((canvas, lead) => {
      text(drawOverlay(canvas, this.#family, lead, ranges[lead]), session.overview.leadNames[lead], 4, 14);
    });
    const gains = ranges.map(([low, high]) => (0.85 * LANE) / (high - low));
    const leads = [...gains.keys()].slice(0, EXAMPLE_LEADS);
    document.querySelectorAll(".example canvas").forEach((canvas, place) => {
      const { trace, sample } = this.#family.examples[place];
      const speed = canvas.clientWidth / EXAMPLE_SECONDS;
      const middle = sample - 0.3 * trace.fs; // the intervals before a beat say more than those after
      const sheet = new Sheet(canvas, trace, { middle, speed, leads, gains, lane: LANE, top: 16 });
      sheet.drawGrid([[0.2 * speed, "#f6d6d2"]]);
      sheet.fill("rgb(26 86 168 / 14%)", sheet.x(sample) - 0.13 * speed, sheet.x(sample) + 0.13 * speed, 0);
      sheet.drawLeads();
      sheet.drawBeats(false);
    });
  }

  get #ticked() {
    return [...document.querySelectorAll(".example :checked")].map((box) => Number(box.value));
  }

  #tick(ticked) {
    if (!this.#family) return;
    const { beats, label } = this.#family;
    kept.ticked = ticked;
    for (const box of document.querySelectorAll(".example input")) box.checked = ticked.includes(Number(box.value));
    for (const button of document.querySelectorAll("[data-label]")) button.disabled = ticked.length > 0 && button.dataset.label === label;
    const whole = `Label ${beats > 1 ? "all" : "its"} ${counted(beats, "beat")}, or first tick examples that need another label.`;
    write(find("#instruction"), ticked.length ? `Split off the ${ticked.length} ticked, and the beats like them, as:` : whole);
  }

  #card(family) {
    const onclick = guarded(() => this.#open({ family: family.place }));
    const title = [letter(family.label), counted(family.beats, "beat"), family.reviewed ? " ✓" : ""];
    return element("button", { className: "card", onclick }, ...title, element("canvas"), element("small", {}, kindOf(family)));
  }

  async #open(query, ticked = []) {
    const { revision } = this.#list;
    const family = await this.ask("family", { revision, ...query });
    if (!family) return;
    const { label, beats, page, pages, overlay } = (this.#family = family);
    kept = { revision, query };
    [...find("#cards").children].forEach((card, place) => (card.ariaCurrent = place === family.place));
    find("#cards [aria-current=true]").scrollIntoView({ block: "nearest", inline: "nearest" });
    find("#family-title").replaceChildren(letter(label), `${LABEL_NAMES[label]}: ${kindOf(family)}`);
    const drawn = overlay.length < beats ? `, ${overlay.length} of them overlaid` : "";
    const facts = [counted(beats, "beat") + drawn, `RR ${percent(family.prematurity)} of the usual`, family.reviewed && "labelled by you"];
    write(find("#family-facts"), facts.filter(Boolean).join(" · "));
    find("#overlay").replaceChildren(...overlay[0].map(() => element("canvas", { role: "img", ariaLabel: "The beats overlaid" })));
    find("#examples").replaceChildren(...family.examples.map((example, place) => this.#example(example, !page && !place && pages)));
    find("#paging").hidden = !pages;
    find("[data-move='-1']").disabled = !page;
    find("[data-move='1']").disabled = page === pages;
    write(find("#page-name"), page ? `Every beat in turn: page ${page} of ${pages}` : "The most typical beat, and the most doubtful ones");
    this.#tick(ticked);
    this.draw();
  }

  #example({ index, sample, time, prematurity }, isTypical) {
    const box = element("input", { type: "checkbox", value: index });
    const caption = `${time} · RR ${percent(prematurity)}${isTypical ? " · typical" : ""}`;
    const link = element("a", { href: `#/strip/${sample}`, ariaLabel: `Strip at ${time}` }, "Strip");
    return element("div", { className: "example" }, element("label", {}, box, caption, element("canvas")), link);
  }
}
