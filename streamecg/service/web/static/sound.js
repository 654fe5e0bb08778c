// The alarm's sound. Each priority has its own number of pulses, pitch and pace.
const PAUSE_MS = 120_000;
const FIVE = [0, 0.2, 0.4, 0.8, 1];
const BURSTS = {
  lethal: { hertz: 880, starts: [...FIVE, ...FIVE.map((start) => start + 1.8)], seconds: 0.13, everyMs: 6000 },
  warning: { hertz: 660, starts: [0, 0.35, 0.7], seconds: 0.2, everyMs: 10_000 },
  technical: { hertz: 440, starts: [0, 0.4], seconds: 0.22, everyMs: 20_000 },
};

export class Sound {
  #context = new AudioContext();
  #output = null;
  #priority = null;
  #nextBurst = 0;
  #pausedUntil = 0;

  // Browsers allow no sound until someone has clicked or typed on the page.
  get isBlocked() {
    return this.#context.state !== "running";
  }

  get pausedSeconds() {
    return Math.max(Math.ceil((this.#pausedUntil - performance.now()) / 1000), 0);
  }

  allow() {
    return this.#context.resume();
  }

  pause(on) {
    this.#pausedUntil = on ? performance.now() + PAUSE_MS : 0;
  }

  // Call it about once a second, with the gravest priority that should sound, or null.
  update(wanted) {
    const priority = this.pausedSeconds || this.isBlocked ? null : wanted;
    if (priority !== this.#priority) {
      this.#output?.disconnect();
      this.#priority = priority;
      this.#nextBurst = 0;
    }
    if (!priority || performance.now() < this.#nextBurst) return;
    this.#nextBurst = performance.now() + BURSTS[priority].everyMs;
    this.#play(BURSTS[priority]);
  }

  #play({ hertz, starts, seconds }) {
    const now = this.#context.currentTime;
    const tone = new OscillatorNode(this.#context, { type: "triangle", frequency: hertz });
    this.#output = new GainNode(this.#context, { gain: 0 });
    for (const start of starts) {
      this.#output.gain.setTargetAtTime(0.5, now + start, 0.008);
      this.#output.gain.setTargetAtTime(0, now + start + seconds, 0.008);
    }
    tone.connect(this.#output).connect(this.#context.destination);
    tone.start();
    tone.stop(now + starts.at(-1) + seconds + 0.1);
  }
}
