import { Sender } from "./sender.js";
import { FS, demo, polar } from "./sources.js";

const [form, fields, button, status, problem] = ["form", "fieldset", "button", "#status", "#problem"].map(
  (selector) => document.querySelector(selector),
);
const STATES = { connecting: "Connecting.", open: "Sending.", closing: "Closing.", closed: "Ended.", refused: "Refused." };
let sender = null;
let source = null;

function socketUrl() {
  const url = new URL("/v1/ws", form.server.value.replace(/^http/, "ws"));
  if (form.token.value) url.searchParams.set("token", form.token.value);
  return url;
}

function showRunning(isRunning) {
  if (!isRunning) source.abort();
  fields.disabled = isRunning;
  button.textContent = isRunning ? "Stop" : "Start";
  button.disabled = false;
}

function show({ state, storedSamples, waitingSamples, problem: text }) {
  const [stored, waiting] = [storedSamples, waitingSamples].map((samples) => Math.floor(samples / FS));
  status.textContent = `${STATES[state]} ${stored} s are stored, and ${waiting} s are waiting.`;
  problem.textContent = text;
  if (["closed", "refused"].includes(state)) showRunning(false);
}

function fail(error) {
  status.textContent = "Not started.";
  problem.textContent = error.message;
  showRunning(false);
}

async function start() {
  [sender, source] = [null, new AbortController()];
  showRunning(true);
  status.textContent = "Waiting for the first samples.";
  problem.textContent = "";
  const url = socketUrl();
  await { demo, polar }[form.source.value]((index, microvolts, seconds) => {
    try {
      const start = Date.now() / 1000 - microvolts.length / FS;
      sender ??= new Sender(url, { stream: form.stream.value, fs: FS, leads: 1, unit: "uV", start }, show);
      sender.send(index, microvolts, seconds);
    } catch (error) {
      fail(error); // as when a page on HTTPS is given an address without TLS
    }
  }, source.signal);
  navigator.wakeLock?.request("screen").catch(() => {}); // a phone stops a page whose screen is off
}

function stop() {
  if (!sender) return fail(new Error("No samples came."));
  source.abort();
  button.disabled = true;
  sender.close();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (fields.disabled) stop();
  else start().catch(fail);
});
addEventListener("beforeunload", (event) => fields.disabled && event.preventDefault());
