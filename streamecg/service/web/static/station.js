// The central station. The server orders and searches the patients, and sends one page of them.
import { acknowledge } from "./alarms.js";
import { ask, poll } from "./api.js";
import { find, write } from "./dom.js";
import { animate } from "./drawing.js";
import { Tile } from "./tile.js";
import { NAMES, PRIORITIES } from "./words.js";

const FRAME_MS = 50;
// Tiles keep their places this long after the pointer has moved on one of their buttons.
const HOLD_MS = 2000;
const TITLES = [
  ...Object.entries({ ...NAMES, N: "", live: "Live", ended: "Ended" }),
  ...Object.keys(PRIORITIES).map((priority) => [priority, priority]),
];

// For each word, the alarms, priorities, rhythms and states that it may mean.
function searchOf(text) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean).slice(0, 8);
  const means = (word) => ([key, title]) =>
    title && (key.toLowerCase() === word || ` ${title.toLowerCase()}`.includes(` ${word}`));
  return Object.fromEntries(words.map((word) => [word, TITLES.filter(means(word)).map(([key]) => key)]));
}

function showTotals({ total, alarming, found, page, perPage, technical }, isSearching) {
  const totals = `${total} in all, ${alarming} with an alarm${isSearching ? `, ${found} found` : ""}`;
  write(find("#totals"), total ? totals : "None yet");
  find("#all-technical").hidden = technical.patients < 2;
  find("#all-technical").onclick = () => acknowledge({ until: technical.newest });
  find("#pages").hidden = found <= perPage;
  write(find("#range"), `${page * perPage + 1} to ${Math.min((page + 1) * perPage, found)}`);
  find("#previous").disabled = !page;
  find("#next").disabled = (page + 1) * perPage >= found;
}

class Grid {
  #root = find("#tiles");
  #tiles = new Map();
  #onScreen = new Set();
  #heldUntil = 0;
  #observer = new IntersectionObserver((changes) => {
    for (const { target, isIntersecting } of changes) this.#onScreen[isIntersecting ? "add" : "delete"](target);
  });

  constructor(signal) {
    this.#root.onpointermove = ({ target }) => (this.#heldUntil = target.closest("button") ? performance.now() + HOLD_MS : 0);
    this.#root.onclick = () => (this.#heldUntil = 0);
    signal.addEventListener("abort", () => this.#observer.disconnect());
  }

  // Only the tiles on the screen get samples and are drawn.
  get visible() {
    return [...this.#tiles.values()].filter((tile) => this.#onScreen.has(tile.root));
  }

  update(statuses, traces) {
    if (performance.now() > this.#heldUntil) this.#arrange(statuses.map((status) => status.id));
    for (const status of statuses) this.#tiles.get(status.id)?.update(status, traces[status.id]);
  }

  // Tiles are kept, and so are their traces and the keyboard's focus.
  #arrange(ids) {
    const [old, focused] = [this.#tiles, document.activeElement];
    this.#tiles = new Map(ids.map((id) => [id, old.get(id) ?? new Tile(id)]));
    for (const { id, root } of old.values()) {
      if (this.#tiles.has(id)) continue;
      this.#observer.unobserve(root);
      this.#onScreen.delete(root);
      root.remove();
    }
    [...this.#tiles.values()].forEach(({ root }, at) => {
      if (this.#root.children[at] !== root) this.#root.insertBefore(root, this.#root.children[at] ?? null);
      this.#observer.observe(root);
    });
    if (focused !== document.activeElement) focused.focus({ preventScroll: true });
  }
}

export function showStation(signal) {
  const [grid, search] = [new Grid(signal), find("#search")];
  let page = history.state?.page ?? 0;
  search.value = history.state?.search ?? "";

  async function refresh() {
    const [text, asked] = [search.value, page];
    const traces = Object.fromEntries(grid.visible.map((tile) => [tile.id, tile.trace.next]));
    const answer = await ask("tiles", {}, { search: searchOf(text), page, traces });
    if (signal.aborted || text !== search.value || asked !== page) return;
    // With no choice to make, a visitor goes straight to the trace.
    if (answer.total === 1 && !location.hash) location.replace(`#/stream/${answer.tiles[0].id}`);
    page = answer.page;
    showTotals(answer, Boolean(text));
    grid.update(answer.tiles, answer.traces);
  }

  const hurry = poll(refresh, 500, signal);
  const turnTo = (wanted) => {
    page = wanted;
    history.replaceState({ page, search: search.value }, ""); // for the Back button
    hurry();
  };
  addEventListener("acknowledged", hurry, { signal });
  find("#previous").onclick = () => turnTo(Math.max(page - 1, 0));
  find("#next").onclick = () => turnTo(page + 1);
  search.oninput = () => turnTo(0);
  search.onkeydown = async ({ key }) => {
    if (key !== "Enter") return;
    await refresh().catch(hurry);
    find(".tile h2 a")?.click();
  };
  const focusSearch = (event) => {
    if (event.key !== "/" || event.target === search) return;
    event.preventDefault();
    search.focus();
  };
  addEventListener("keydown", focusSearch, { signal });

  animate((seconds) => grid.visible.forEach((tile) => tile.trace.draw(seconds)), signal, FRAME_MS);
}
