// Sends one stream over the WebSocket, as docs/protocol.md and docs/web-api.md describe.
// Packets wait in memory until the server has stored them.

const PASSING_ERRORS = ["not_open", "overflow", "store_failed", "in_use"];
const MOST_IN_FLIGHT = 60;
// After an outage, packets this new go first, so that alarms do not wait for the backlog.
const LIVE_SECONDS = 10;
const RETRY_MS = 1000;
const PATIENCE_MS = 10_000;

export class Sender {
  // `onChange` is called whenever `state`, `problem` or a count has changed.
  state = "connecting";
  problem = "";
  storedSamples = 0;
  waitingSamples = 0;
  #unsent = [];
  #inFlight = [];
  #end = 0;
  #sentUntil = 0;
  #isClosing = false;
  #socket;
  #watchdog;

  // `recording` has the fields of `open`: stream, fs, leads, and perhaps unit and start.
  constructor(url, recording, onChange) {
    const session = crypto.getRandomValues(new Uint32Array(4)).join("-");
    Object.assign(this, { url, recording: { ...recording, session, late: true }, onChange });
    this.#connect();
  }

  send(index, data, time) {
    this.#end = index + data.length;
    this.#unsent.push({ index, end: this.#end, data, time });
    this.waitingSamples += data.length;
    this.#advance();
  }

  close() {
    this.#isClosing = true;
    this.#advance();
  }

  #connect() {
    const socket = (this.#socket = new WebSocket(this.url));
    socket.onopen = () => this.#tell({ type: "open", ...this.recording });
    socket.onmessage = ({ data }) => this.#hear(JSON.parse(data));
    socket.onclose = ({ reason }) =>
      this.#reconnect(reason || "No connection. If this lasts, check the address, the token and --origin.");
    this.#expectReply();
  }

  #disconnect(state, problem) {
    clearTimeout(this.#watchdog);
    this.#socket.onclose = this.#socket.onmessage = this.#socket.onopen = this.#watchdog = null;
    this.#socket.close();
    Object.assign(this, { state, problem });
    this.onChange(this);
  }

  #reconnect(problem) {
    this.#unsent = [...this.#inFlight.splice(0), ...this.#unsent].sort((a, b) => a.index - b.index);
    this.#disconnect("connecting", problem);
    setTimeout(() => this.#connect(), RETRY_MS);
  }

  // A connection whose network has gone does not always close.
  #expectReply() {
    this.#watchdog ??= setTimeout(() => this.#reconnect("The server does not answer."), PATIENCE_MS);
  }

  #tell(message) {
    this.#socket.send(JSON.stringify({ v: 1, stream: this.recording.stream, ...message }));
    this.#expectReply();
  }

  #hear(reply) {
    clearTimeout(this.#watchdog);
    this.#watchdog = null;
    if (reply.type === "closed") return this.#disconnect("closed", "");
    if (reply.type === "error") {
      const isPassing = PASSING_ERRORS.includes(reply.code);
      return isPassing ? this.#reconnect(reply.message) : this.#disconnect("refused", reply.message);
    }
    if (reply.type === "opened") {
      Object.assign(this, { state: "open", problem: "" });
      this.#sentUntil = reply.received;
    }
    if (reply.type === "ack") this.#forgetStored(reply);
    if (this.#inFlight.length) this.#expectReply();
    this.#advance();
  }

  // `next` covers holes too, so a packet that went out of order needs its own entry in `kept`.
  #forgetStored({ next, kept = [] }) {
    this.#inFlight = this.#inFlight.filter(({ index, end, isLate }) => {
      const isStored = isLate ? kept.some(([from, to]) => from <= index && end <= to) : end <= next;
      this.storedSamples += isStored ? end - index : 0;
      this.waitingSamples -= isStored ? end - index : 0;
      return !isStored;
    });
  }

  #advance() {
    const liveFrom = this.#end - LIVE_SECONDS * this.recording.fs;
    while (this.state === "open" && this.#unsent.length && this.#inFlight.length < MOST_IN_FLIGHT) {
      const firstLive = this.#unsent.findIndex((packet) => packet.index >= liveFrom);
      const [packet] = this.#unsent.splice(Math.max(firstLive, 0), 1);
      this.#inFlight.push({ ...packet, isLate: packet.index < this.#sentUntil });
      this.#sentUntil = Math.max(this.#sentUntil, packet.end);
      this.#tell({ type: "samples", index: packet.index, data: packet.data, time: packet.time });
    }
    if (this.state === "open" && this.#isClosing && !this.waitingSamples) {
      this.state = "closing";
      this.#tell({ type: "close" });
    }
    this.onChange(this);
  }
}
