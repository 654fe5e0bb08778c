// Sends one recording over the WebSocket, as docs/protocol.md and docs/web-api.md describe.
import { REFUSED_TOKEN } from "./server.js";

const PASSING_ERRORS = ["not_open", "overflow", "store_failed"];
const POLICY_VIOLATION = 1008;
// The backlog gets only a part of the packets in flight, so that a new one never waits for it.
const [MOST_IN_FLIGHT, MOST_WITH_BACKLOG] = [60, 30];
// After an outage, the last LIVE_SECONDS go first. The server takes the older packets as late data,
// which is certain only if they leave a hole of at least OUTAGE_SECONDS.
const [LIVE_SECONDS, OUTAGE_SECONDS] = [10, 5];
const [RETRY_MS, KEEPALIVE_MS, PATIENCE_MS] = [1000, 3000, 10_000];

// A name in use is not waited for: once its device stopped, this signal would be filed under its patient.
const NAME_IN_USE = "Another device is sending under this name, or was within the last 10 s. Check the name.";

export class Sender {
  // One of connecting, open, closing, closed, refused and halted. The last three are final.
  state = "connecting";
  problem = "";
  storedSamples = 0;
  waitingSamples = 0;
  // Packets that follow all that have been sent, and those that fill a hole.
  #fresh = [];
  #backlog = [];
  #inFlight = [];
  #lastTaken = -Infinity;
  #isClosing = false;
  #socket;
  #watchdog;
  #next;

  // `kept` is a KeptRecording. Its facts have `fields` for `open`, and the `first` index of its session.
  // `onChange` is called whenever `state`, `problem` or a count has changed.
  constructor(server, kept, onChange) {
    Object.assign(this, { server, kept, onChange, fields: kept.facts.fields });
    for (const packet of kept.packets.values()) this.#queue(packet);
    this.#connect();
  }

  send(index, data, time) {
    this.kept.add({ index, data, time });
    this.#queue({ index, data, time });
    this.#lastTaken = Date.now();
    this.#advance();
  }

  close() {
    this.#isClosing = true;
    this.#advance();
  }

  halt() {
    this.#disconnect("halted", "");
  }

  #queue({ index, data, time }) {
    const start = index - this.kept.facts.first;
    this.#fresh.push({ index, data, time, start, end: start + data.length });
    this.waitingSamples += data.length;
  }

  #connect() {
    this.#socket = this.server.connect();
    this.#socket.onopen = () => this.#open();
    this.#socket.onmessage = ({ data }) => this.#hear(JSON.parse(data));
    this.#socket.onclose = async ({ code, reason }) => {
      if (code === POLICY_VIOLATION) return this.#disconnect("refused", REFUSED_TOKEN);
      this.#reconnect(reason || `No connection. If this lasts, check the address, and that the server has --origin ${location.origin}.`);
      const isRefused = await this.server.refusesToken(this.fields.stream);
      if (isRefused && this.state === "connecting") this.#disconnect("refused", REFUSED_TOKEN);
    };
    this.#expectReply();
  }

  #open() {
    this.#tell({ type: "open", ...this.fields, late: true });
  }

  #disconnect(state, problem) {
    clearTimeout(this.#watchdog);
    clearTimeout(this.#next);
    this.#socket.onclose = this.#socket.onmessage = this.#socket.onopen = this.#watchdog = null;
    this.#socket.close();
    Object.assign(this, { state, problem });
    this.onChange(this);
  }

  #reconnect(problem) {
    this.#disconnect("connecting", problem);
    this.#next = setTimeout(() => this.#connect(), RETRY_MS);
  }

  // A connection whose network has gone does not always close.
  #expectReply() {
    this.#watchdog ??= setTimeout(() => this.#reconnect("The server does not answer."), PATIENCE_MS);
  }

  #tell(message) {
    this.#socket.send(JSON.stringify({ v: 1, stream: this.fields.stream, ...message }));
    this.#expectReply();
    // Repeating `open` keeps the name while the strap is silent.
    clearTimeout(this.#next);
    this.#next = setTimeout(() => this.state === "open" && this.#open(), KEEPALIVE_MS);
  }

  #hear(reply) {
    clearTimeout(this.#watchdog);
    this.#watchdog = null;
    if (reply.type === "closed") return this.#disconnect("closed", "");
    if (reply.type === "error") return this.#takeError(reply);
    if (reply.type === "opened" && this.state === "connecting") this.#resume(reply);
    if (reply.type === "ack") this.#forgetStored(reply);
    if (this.#inFlight.length || this.state === "closing") this.#expectReply();
    this.#advance();
  }

  #takeError({ code, message }) {
    if (PASSING_ERRORS.includes(code)) return this.#reconnect(message);
    this.kept.update({ isAccepted: false });
    this.#disconnect("refused", code === "in_use" ? NAME_IN_USE : message);
  }

  #resume({ received }) {
    Object.assign(this, { state: "open", problem: "" });
    this.kept.update({ isAccepted: true });
    const waiting = this.#backlog.concat(this.#inFlight.splice(0), this.#fresh).sort((a, b) => a.start - b.start);
    this.#backlog = waiting.filter(({ start }) => start < received);
    this.#fresh = waiting.slice(this.#backlog.length);
  }

  // `next` covers holes too, so a packet that went out of order needs its own entry in `kept`.
  #forgetStored({ next, kept = [] }) {
    this.#inFlight = this.#inFlight.filter(({ index, start, end, isLate }) => {
      if (!(isLate ? kept.some(([from, to]) => from <= start && end <= to) : end <= next)) return true;
      this.storedSamples += end - start;
      this.waitingSamples -= end - start;
      this.kept.remove(index);
      return false;
    });
  }

  // Moves old packets to the backlog. The newest always stays, as it opens the hole that they will fill.
  #setOldPacketsAside() {
    const [fresh, { fs }] = [this.#fresh, this.fields];
    const liveFrom = fresh.at(-1).end - (LIVE_SECONDS - (Date.now() - this.#lastTaken) / 1000) * fs;
    const old = Math.min(fresh.findLastIndex(({ start }) => start < liveFrom) + 1, fresh.length - 1);
    if (fresh[old].start - fresh[0].start >= OUTAGE_SECONDS * fs) this.#backlog = this.#backlog.concat(fresh.splice(0, old));
  }

  #transmit(packets, most, isLate) {
    for (const packet of packets.splice(0, most - this.#inFlight.length)) {
      this.#inFlight.push({ ...packet, isLate });
      this.#tell({ type: "samples", index: packet.start, data: packet.data, time: packet.time });
    }
  }

  #advance() {
    if (this.state === "open") {
      if (this.#fresh.length && this.#inFlight.length < MOST_IN_FLIGHT) this.#setOldPacketsAside();
      this.#transmit(this.#fresh, MOST_IN_FLIGHT, false);
      this.#transmit(this.#backlog, MOST_WITH_BACKLOG, true);
      if (this.#isClosing && !this.waitingSamples) {
        this.state = "closing";
        this.#tell({ type: "close" });
      }
    }
    this.onChange(this);
  }
}
