// Labels the picked beat. In a review, it also picks the beats whose labels teach the most.
import { ask } from "./api.js";
import { find, write } from "./dom.js";

export class Reviewer {
  active = false;
  #skipped = [];
  #labelled = [];

  constructor(viewer) {
    this.viewer = viewer;
    this.recording = viewer.trace.recording;
  }

  async toggle(on = !this.active) {
    this.active = on;
    find("#review").ariaPressed = String(on);
    find("#answers").classList.toggle("keyed", on);
    if (on) await this.#next();
  }

  async answer(label) {
    const number = this.viewer.picked;
    if (number === null) return;
    await this.#send(number, label);
    await (this.active ? this.#next() : this.viewer.pick(number));
  }

  async skip() {
    if (this.viewer.picked !== null) this.#skipped.push(this.viewer.picked);
    await this.toggle(true);
  }

  async undo() {
    await this.#question();
    const number = this.#labelled.at(-1);
    if (number === undefined) throw new Error("There is no label to undo.");
    await this.#send(number, null);
    this.viewer.centre((await this.viewer.pick(number)).sample);
  }

  async #send(number, label) {
    await ask(`${this.viewer.path}/label`, {}, { recording: this.recording, number, label }).catch((error) => {
      throw new Error(`The label ${error.status ? "was not" : "may not have been"} saved: ${error.message}`);
    });
    this.#count([...this.#labelled.filter((other) => other !== number), ...(label ? [number] : [])]);
    this.viewer.refresh();
  }

  #count(labelled) {
    this.#labelled = labelled;
    write(find("#progress"), `${labelled.length} labelled`);
  }

  async #question() {
    const { beat, labelled } = await ask(`${this.viewer.path}/question`, { skipped: this.#skipped.join(" ") });
    this.#count(labelled);
    return beat;
  }

  async #next() {
    const beat = await this.#question();
    if (!beat) {
      await this.viewer.pick(null);
      throw new Error("No beat is left to ask about.");
    }
    this.viewer.centre(beat.sample);
    await this.viewer.pick(beat.number);
  }
}
