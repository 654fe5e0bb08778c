// The history of alarms, newest first: everyone's, or that of one recording's patient.
import { stripAddress } from "./alarms.js";
import { ask, poll } from "./api.js";
import { copyOf, element, fill, find } from "./dom.js";
import { duration, elapsed, moment } from "./times.js";
import { alarmTitle } from "./words.js";

// Without the sender's clock, a live alarm has the time at which the hub raised it.
function when({ utc, raised, is_late: isLate, start_is_local: isLocal, start, fs }) {
  const time = utc ?? (isLate ? null : raised);
  const place = element("span", { className: "quiet" }, `at ${elapsed(start / fs)}`);
  return time === null ? [place] : [moment(time, isLocal), ...(utc === null ? [" ", place] : [])];
}

// A stall has no samples, so its length comes from the hub's clock.
function lasted({ name, start, stop, fs, raised, ended }) {
  if (stop === null) return element("b", {}, "Going on");
  return duration(name === "stalled" ? ended - raised : (stop - start) / fs);
}

function state({ is_late: isLate, is_filled: isFilled, is_latched: isLatched, acknowledged }) {
  const note = isLate ? "Found in late data" : isFilled ? "Filled by late data" : "";
  const seen = isLatched ? element("b", {}, "Not acknowledged") : acknowledged && `Acknowledged ${moment(acknowledged)}`;
  return note && seen ? [`${note}. `, seen] : [note || seen];
}

function row(alarm) {
  const className = `alarm ${alarm.priority}${alarm.stop === null ? " active" : ""}`;
  const link = element("a", { className, href: stripAddress(alarm.recording, alarm.start) }, alarmTitle(alarm));
  const cells = [[link], [alarm.stream], when(alarm), [lasted(alarm)], state(alarm)];
  return element("tr", {}, ...cells.map((children) => element("td", {}, ...children)));
}

export function showHistory(recording, signal) {
  const root = find("#history");
  root.append(copyOf("#history-table"));
  root.hidden = false;
  const [body, priority, newer, older] = ["tbody", "#priority", "#newer", "#older"].map(find);
  // The id before which each page after the first begins.
  let pages = history.state?.pages ?? [];
  priority.value = history.state?.priority ?? "";
  let oldest = null;

  const query = () => Object.entries({ recording, priority: priority.value, before: pages.at(-1) }).filter(([, value]) => value);
  const hurry = poll(async () => {
    const asked = query();
    const { alarms, more } = await ask("history", asked);
    if (signal.aborted || String(asked) !== String(query())) return;
    fill(body, alarms.map(row));
    oldest = alarms.at(-1)?.id;
    find("#no-history").hidden = Boolean(alarms.length);
    root.querySelector("table").hidden = !alarms.length;
    [newer.hidden, older.hidden] = [!pages.length, !more];
  }, 2000, signal);
  const turnTo = (wanted) => {
    pages = wanted;
    history.replaceState({ pages, priority: priority.value }, ""); // for the Back button
    if (root.getBoundingClientRect().top < 0) root.scrollIntoView();
    hurry();
  };
  priority.onchange = () => turnTo([]);
  newer.onclick = () => turnTo(pages.slice(0, -1));
  older.onclick = () => turnTo([...new Set([...pages, oldest])]);
  body.onclick = ({ target }) => target.closest("a") || target.closest("tr")?.querySelector("a").click();
  addEventListener("acknowledged", hurry, { signal });
}
