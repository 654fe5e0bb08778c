// Moves smoothly through samples that come in bursts, a little behind the latest.
const CATCH_UP_SECONDS = 1.5;

export class Playhead {
  sample = null;
  #arrivals = [];

  constructor(behindSeconds) {
    this.behindSeconds = behindSeconds;
  }

  // Notes the latest sample, from which the pace of a replay or of a device is judged.
  note(end) {
    const now = performance.now() / 1000;
    this.#arrivals = [...this.#arrivals.filter(([time]) => now - time < 3), [now, end]];
  }

  advance(seconds, fs) {
    const [[since, from], [until, end]] = [this.#arrivals[0], this.#arrivals.at(-1)];
    const pace = until - since > 0.5 ? (end - from) / (until - since) : fs;
    const wanted = end + pace * (performance.now() / 1000 - until - this.behindSeconds);
    if (this.sample === null || Math.abs(wanted - this.sample) > 3 * fs) this.sample = wanted;
    this.sample += Math.max(pace + (wanted - this.sample) / CATCH_UP_SECONDS, 0) * seconds;
    this.sample = Math.min(this.sample, end);
    return this.sample;
  }
}
