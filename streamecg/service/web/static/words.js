import { element } from "./dom.js";

export const NAMES = {
  N: "Normal",
  S: "Supraventricular",
  V: "Ventricular (PVC)",
  Q: "Cannot tell",
  VF: "Ventricular fibrillation",
  VT: "Ventricular tachycardia",
  SVT: "Supraventricular tachycardia",
  AF: "Atrial fibrillation",
  bigeminy: "Bigeminy",
  trigeminy: "Trigeminy",
  pause: "Pause",
  slow: "Slow rate",
  fast: "Fast rate",
  ventricular_run: "Ventricular run",
  ventricular_tachycardia: "Ventricular tachycardia",
  ventricular_fibrillation: "Ventricular fibrillation",
  missing: "No signal",
  flat: "Lead off",
  clipped: "Clipped",
  noise: "Noise",
};
export const named = (key) => NAMES[key] ?? key;
export const isOver = (status) => ["ended", "recording"].includes(status.state);

const ALARM_RANKS = {
  ventricular_fibrillation: 11,
  ventricular_tachycardia: 10,
  pause: 9,
  ventricular_run: 8,
  fast: 7,
  slow: 6,
};
export const rankOf = (alarm) => ALARM_RANKS[alarm] ?? 6;

// Most urgent first, as [kind, text].
export function conditions(status) {
  if (isOver(status)) return [["calm", status.state === "ended" ? "Ended" : "Recording"]];
  const found = [...status.alarms].sort((a, b) => rankOf(b) - rankOf(a)).map((alarm) => ["alarm", `! ${named(alarm)}`]);
  if (status.state === "stalled") found.push(["warning", "Stalled"]);
  if (status.lag >= 2) found.push(["warning", `${status.lag} s behind`]);
  if (status.fault) found.push(["warning", named(status.fault)]);
  const isSaid = status.alarms.some((alarm) => named(alarm) === named(status.rhythm));
  if (status.rhythm !== "N" && !isSaid) found.push(["warning", named(status.rhythm)]);
  return found.length ? found : [["calm", "Live"]];
}

export const badges = (status) =>
  conditions(status).map(([kind, text]) => element("span", { className: `badge ${kind}` }, text));

// A rate from before a stall or a fault would pass for the present one, and VF has none.
export const rateOf = (status) =>
  (status.state === "live" && !status.fault && status.rhythm !== "VF" && status.rate) || "–";
