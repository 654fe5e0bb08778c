import { ask, poll } from "./api.js";
import { element, fill, find, write } from "./dom.js";
import { badges, conditions, isOver, named, rankOf, rateOf } from "./words.js";

const PAGE = 100;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

function urgency(status) {
  if (isOver(status)) return -1;
  const alarms = status.alarms.map(rankOf);
  const unwatched = status.state === "stalled" || status.fault ? 4 : 0;
  return Math.max(...alarms, unwatched, { VF: 5, VT: 5, SVT: 3, AF: 3, N: 0 }[status.rhythm] ?? 2);
}

const searchText = (status) =>
  [status.name, status.rhythm === "N" ? "" : status.rhythm, ...conditions(status).map(([, text]) => text)]
    .join(" ")
    .toLowerCase();

function makeRow(status) {
  const link = element("a", { href: `#/stream/${status.id}` }, status.name);
  const classes = ["", "number", "wide", "wide", "number", "number", "number wide"];
  const cells = classes.map((className) => element("td", { className }));
  return element("tr", {}, element("td", {}, link), ...cells);
}

function update(row, status) {
  const { counts, rhythm, fault } = status;
  const [, state, ...cells] = row.cells;
  const now = isOver(status) ? ["–", "–"] : [rhythm === "N" ? "None found" : named(rhythm), fault ? named(fault) : "Usable"];
  const total = Object.values(counts).reduce((sum, count) => sum + count);
  fill(state, badges(status));
  [rateOf(status), ...now, counts.S, counts.V, total].forEach((text, at) => write(cells[at], text));
  row.className = status.alarms.length && !isOver(status) ? "urgent" : "";
  return row;
}

export function showOverview(signal) {
  const [body, search, more] = ["tbody", "#search", "#more"].map(find);
  let streams = [];
  let shown = PAGE;
  let rows = new Map();

  function render() {
    const words = search.value.toLowerCase().split(/\s+/);
    const matching = streams.filter((s) => words.every((word) => searchText(s).includes(word)));
    matching.sort((a, b) => urgency(b) - urgency(a) || byName(a.name, b.name));
    // Rows are kept, so that a link does not lose the keyboard's focus or a click.
    rows = new Map(matching.slice(0, shown).map((s) => [s.id, update(rows.get(s.id) ?? makeRow(s), s)]));
    const wanted = [...rows.values()];
    if (wanted.length !== body.rows.length || wanted.some((row, at) => body.rows[at] !== row)) {
      const focused = document.activeElement;
      body.replaceChildren(...wanted);
      focused.focus({ preventScroll: true });
    }
    const alarming = streams.filter((s) => s.alarms.length && !isOver(s)).length;
    const found = search.value ? `, ${matching.length} found` : "";
    write(find("#totals"), streams.length ? `${streams.length} in all, ${alarming} with an alarm${found}` : "None yet");
    more.hidden = matching.length <= shown;
    write(more, `Show more of the other ${matching.length - shown}`);
  }

  document.title = "streamecg";
  search.oninput = render;
  search.onkeydown = (event) => {
    if (event.key === "Enter") body.querySelector("a")?.click();
  };
  more.onclick = () => {
    shown += 4 * PAGE;
    render();
  };
  const focusSearch = (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  };
  addEventListener("keydown", focusSearch, { signal });
  poll(async () => {
    streams = await ask("");
    if (signal.aborted) return;
    // With no choice to make, a visitor goes straight to the trace.
    if (streams.length === 1 && !location.hash) {
      const [{ id, state }] = streams;
      location.replace(`#/stream/${id}${state === "recording" ? "/review" : ""}`);
    }
    render();
  }, 1000, signal);
}
