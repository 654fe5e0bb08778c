import { keepScreenOn } from "./screen.js";
import { Sender } from "./sender.js";
import { Server } from "./server.js";
import { FS, demo, polar } from "./sources.js";
import { KeptRecording } from "./storage.js";

const [form, fields, button, status, problem, unsent] = ["form", "fieldset", "#start", "#status", "#problem", "#unsent"].map(
  (selector) => document.querySelector(selector),
);
const STATES = { connecting: "Connecting.", open: "Sending.", closing: "Closing.", closed: "Ended.", refused: "Refused." };
const SILENCE_SECONDS = 3;
const NOT_KEPT = "The browser cannot keep the samples that wait. Closing this page would lose them.";
// `source` is there while the page is recording, and `sender` from the first samples on.
let [source, sender] = [null, null];
let [lastPacket, trouble] = [0, ""];
let kept = null;

const newSession = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
const keptSeconds = () => Math.ceil([...kept.packets.values()].reduce((sum, { data }) => sum + data.length, 0) / FS);

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function statusText() {
  const silence = source ? Math.floor((Date.now() - lastPacket) / 1000) : 0;
  const silent = silence >= SILENCE_SECONDS && `No samples have come for ${silence} s.`;
  if (!sender) return silent || (source ? "Waiting for the first samples." : "Not started.");
  const isStopped = sender.state === "halted" || (!source && sender.state === "connecting");
  const [stored, waiting] = [Math.floor(sender.storedSamples / FS), Math.ceil(sender.waitingSamples / FS)];
  return `${silent || (isStopped ? "Stopped." : STATES[sender.state])} ${stored} s are stored, and ${waiting} s are waiting.`;
}

function show() {
  fields.disabled = Boolean(source);
  write(button, source ? "Stop" : "Start");
  write(status, statusText());
  write(problem, [trouble, sender?.problem, kept?.hasFailed && NOT_KEPT].filter(Boolean).join(" "));
  unsent.hidden = Boolean(source) || !kept?.packets.size || sender?.state === "open";
  if (unsent.hidden) return;
  const { stream, start } = kept.facts.fields;
  write(unsent.querySelector("p"), `${keptSeconds()} s of “${stream}”, begun on ${new Date(1000 * start).toLocaleString()}, are only on this device.`);
}

function stopSource() {
  source?.abort();
  source = null;
}

// Offers what an earlier page has left, with the form as it was then.
async function findLeft() {
  const found = await KeptRecording.left();
  if (!found || kept || source) return;
  kept = found;
  [form.server.value, form.stream.value] = [kept.facts.server, kept.facts.fields.stream];
  show();
}

function onChange({ state }) {
  if (state === "refused") stopSource();
  if (state === "closed" && !kept.packets.size) {
    forget();
    findLeft();
  }
  show();
}

function forget() {
  kept?.forget();
  kept = null;
}

// Discards the kept recording, after asking if it has unsent samples. Returns false if declined.
function discard() {
  if (kept?.packets.size && !confirm(`Discard ${keptSeconds()} s of “${kept.facts.fields.stream}” that the server does not have?`)) return false;
  sender?.halt();
  sender = null;
  forget();
  return true;
}

function readForm() {
  const [server, stream] = [new Server(form.server.value, form.token.value), form.stream.value.trim()];
  if (!stream) throw new Error("The stream needs a name.");
  return { server, stream };
}

async function start() {
  const { server, stream } = readForm();
  if (!discard()) return;
  const { signal } = (source = new AbortController());
  function onPacket(index, microvolts, seconds) {
    [lastPacket, trouble] = [Date.now(), ""];
    const start = lastPacket / 1000 - microvolts.length / FS;
    kept ??= KeptRecording.begin({ server: server.origin, first: 0, fields: { stream, session: newSession(), fs: FS, leads: 1, unit: "uV", start } });
    sender ??= new Sender(server, kept, onChange);
    sender.send(index, microvolts, seconds);
  }
  lastPacket = Date.now();
  keepScreenOn(signal);
  show();
  await { demo, polar }[form.source.value](onPacket, signal, (text) => (trouble = text)).catch((error) => {
    if (signal.aborted) return;
    stop();
    throw error;
  });
}

function stop() {
  stopSource();
  if (!sender) trouble = "No samples came.";
  // A recording that the server has yet to accept is not sent, as its name may be another device's.
  else if (kept.facts.isAccepted) sender.close();
  else sender.halt();
}

// Only a recording that the server has accepted can go on. Any other becomes a new one.
function sendKept() {
  const { server, stream } = readForm();
  const { fields: old, first, isAccepted } = kept.facts;
  const isNew = !isAccepted || stream !== old.stream || server.origin !== kept.facts.server;
  if (isNew && !confirm(`File these ${keptSeconds()} s as the newest recording of “${stream}”?`)) return;
  sender?.halt();
  if (isNew) {
    const [oldest] = kept.packets.keys();
    const start = old.start + (oldest - first) / FS;
    kept.update({ server: server.origin, first: oldest, fields: { ...old, stream, start, session: newSession() }, isAccepted: false });
  }
  sender = new Sender(server, kept, onChange);
  sender.close();
}

const shown = (action) => async (event) => {
  event.preventDefault();
  trouble = "";
  try {
    await action();
  } catch (error) {
    trouble = error.message;
  }
  show();
};

form.addEventListener("submit", shown(() => (source ? stop() : start())));
document.querySelector("#send").addEventListener("click", shown(sendKept));
document.querySelector("#discard").addEventListener("click", shown(() => discard() && findLeft()));
addEventListener("beforeunload", (event) => (source || (kept?.hasFailed && kept.packets.size)) && event.preventDefault());
setInterval(() => source && show(), 1000);
findLeft();
