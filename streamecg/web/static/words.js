import { element } from "./dom.js";

export const NAMES = {
  N: "Normal",
  S: "Supraventricular",
  V: "Ventricular",
  Q: "Cannot tell",
  AF: "Atrial fibrillation",
  bigeminy: "Bigeminy",
  trigeminy: "Trigeminy",
  pause: "Pause",
  slow: "Slow rate",
  fast: "Fast rate",
  ventricular_run: "Ventricular run",
  missing: "No signal",
  flat: "Lead off",
  clipped: "Clipped",
  noise: "Noise",
};
export const named = (key) => NAMES[key] ?? key;
export const isOver = (status) => ["ended", "recording"].includes(status.state);

// Most urgent first, as [kind, text].
export function conditions(status) {
  if (isOver(status)) return [["calm", status.state === "ended" ? "Ended" : "Recording"]];
  const found = status.alarms.map((alarm) => ["alarm", `! ${named(alarm)}`]);
  if (status.state === "stalled") found.push(["warning", "Stalled"]);
  if (status.fault) found.push(["warning", named(status.fault)]);
  if (status.rhythm !== "N") found.push(["warning", named(status.rhythm)]);
  return found.length ? found : [["calm", "Live"]];
}

export const badges = (status) =>
  conditions(status).map(([kind, text]) => element("span", { className: `badge ${kind}` }, text));

// A rate from before a stall or a fault would pass for the present one.
export const rateOf = (status) => (status.state === "live" && !status.fault && status.rate) || "–";
