// The bar above every page, with all patients' alarms that wait for someone, and their sound.
import { forgetFailure } from "./alarms.js";
import { ask, poll } from "./api.js";
import { element, fill, find, write } from "./dom.js";
import { Sound } from "./sound.js";
import { duration, elapsed } from "./times.js";
import { PRIORITIES, alarmTitle } from "./words.js";

const counted = (count) => `${count} ${count === 1 ? "patient" : "patients"}`;

function show({ latched, gravest, acknowledged, problem }) {
  const waiting = Object.keys(PRIORITIES).filter((priority) => latched[priority]);
  find("#alarm-bar").className = waiting[0] ?? "";
  const calm = acknowledged ? `${counted(acknowledged)} with an acknowledged alarm` : "No alarms";
  write(find("#waiting"), waiting.map((priority) => `${latched[priority]} ${priority}`).join(", ") || calm);
  fill(find("#gravest"), gravest.map((alarm) =>
    element("a", { href: `#/stream/${alarm.recording}` }, `${alarmTitle(alarm)}${alarm.late ? " in late data" : ""}: ${alarm.stream}`)));
  write(find("#problem"), problem ? `Alarms may be late or missing. The hub reports: ${problem}.` : "");
  return waiting[0] ?? null;
}

function wireSound(sound, update) {
  const button = find("#sound");
  for (const type of ["click", "keydown"]) addEventListener(type, () => sound.allow().then(update));
  button.onclick = () => {
    // The click that turns the sound on must not pause it.
    if (button.className !== "blocked") sound.pause(!sound.pausedSeconds);
    update();
  };
}

function showSound({ isBlocked, pausedSeconds }) {
  const button = find("#sound");
  const paused = `Sound paused ${elapsed(pausedSeconds).slice(3)}`;
  button.className = isBlocked ? "blocked" : pausedSeconds ? "paused" : "";
  button.title = pausedSeconds ? "Resume the sound" : "";
  write(button, isBlocked ? "Turn sound on" : pausedSeconds ? paused : "Pause sound");
}

function markTitle(priority) {
  const title = (priority ? `${PRIORITIES[priority]} ` : "") + document.title.replace(/^!+ /, "");
  if (document.title !== title) document.title = title;
}

// Resolves, at the server's first answer, to whether it serves alarms. The review of a file does not.
export function watchAlarms() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  const [watching, sound] = [new AbortController(), new Sound()];
  let gravest = null;
  let newestLethal = 0;
  let isSignedOut = false;
  addEventListener("signedout", () => {
    [gravest, isSignedOut] = [null, true];
    find("#alarm-bar").className = "";
    for (const part of ["#waiting", "#gravest", "#problem"]) write(find(part), "");
  });

  function update() {
    // A page that is cut off must not be taken for a quiet ward.
    const isBlind = document.body.classList.contains("offline") || find("#problem").textContent;
    const priority = gravest ?? (isBlind ? "technical" : null);
    sound.update(priority);
    showSound(sound);
    markTitle(priority);
  }

  async function refresh() {
    const summary = await ask("alarms").catch((error) => {
      if (error.status !== 404) throw error;
    });
    resolve(Boolean(summary));
    if (!summary) return watching.abort();
    if (isSignedOut) dispatchEvent(new Event("signedin"));
    isSignedOut = false;
    if (summary.newest.lethal > newestLethal) sound.pause(false);
    newestLethal = summary.newest.lethal;
    gravest = show(summary);
    update();
    if (summary.silence) throw new Error(`The hub has not run for ${duration(summary.silence)}.`);
    forgetFailure();
  }

  const hurry = poll(refresh, 1000, watching.signal, { whenHidden: true });
  promise.then((hasAlarms) => {
    if (!hasAlarms) return;
    find("#alarm-bar").hidden = find("nav").hidden = false;
    wireSound(sound, update);
    addEventListener("acknowledged", hurry);
    new Worker("ticker.js").onmessage = () => {
      hurry();
      update();
    };
    // Browsers do not freeze a hidden page that holds a lock, but they offer no locks over plain HTTP.
    find("#unprotected").hidden = Boolean(navigator.locks);
    navigator.locks?.request("alarms", { mode: "shared" }, () => new Promise(() => {}));
  });
  return promise;
}
