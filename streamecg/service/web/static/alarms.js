// One patient's alarms, as a tile and the patient's page list them.
import { ask } from "./api.js";
import { element, fill, find, write } from "./dom.js";
import { duration } from "./times.js";
import { alarmTitle } from "./words.js";

export const stripAddress = (recording, sample) => `#/stream/${recording}/at/${sample}`;

const FAILURE_MS = 5000;
let failedAt = 0;

// Clears an old notice of a failed acknowledgement. The alarm's button still shows that it waits.
export function forgetFailure() {
  if (performance.now() - failedAt > FAILURE_MS) write(find("#failure"), "");
}

// Each poll listens for the event "acknowledged", so that the page shows the result at once.
export async function acknowledge(request) {
  write(find("#failure"), "");
  await ask("acknowledge", {}, request).catch((error) => {
    failedAt = performance.now();
    write(find("#failure"), `Not acknowledged: ${error.message}`);
  });
  dispatchEvent(new Event("acknowledged"));
}

function row(alarm) {
  const { priority, active, latched, endedAgo, late, filled, recording, sample } = alarm;
  const note = late ? ", in late data" : filled ? ", filled by late data" : "";
  const state = !active ? `${duration(endedAgo)} ago${note}` : latched ? "now" : "now, acknowledged";
  const className = `alarm ${priority}${active ? " active" : ""}${latched ? " latched" : ""}`;
  return element("a", { className, href: stripAddress(recording, sample), title: `Priority: ${priority}. Open the strip.` },
    element("b", {}, alarmTitle(alarm) + (latched > 1 ? ` ×${latched}` : "")), " ", element("span", {}, state));
}

// `root` has a list and a button. The button acknowledges no later alarm than those listed.
export function showAlarms(root, { id, name, shown = [] }) {
  const button = root.querySelector(".acknowledge");
  const waiting = shown.filter((alarm) => alarm.latched);
  fill(root.querySelector(".alarms"), shown.map(row));
  button.hidden = !waiting.length;
  button.ariaLabel = `Acknowledge the alarms of ${name}`;
  // By the second click of a double click, another patient's button may be in this place.
  button.onclick = ({ detail }) =>
    detail < 2 && acknowledge({ recording: id, until: Math.max(...waiting.map((alarm) => alarm.id)) });
}
