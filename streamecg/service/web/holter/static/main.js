// Shows the view that the address names, and hands it the buttons and keys that all views share.
import { find, write } from "./beats/dom.js";
import { DisclosureView } from "./disclosure.js";
import { FamiliesView } from "./families.js";
import { act, ask, guarded, session } from "./session.js";
import { StepsView } from "./steps.js";
import { StripView } from "./strip.js";
import { LABEL_NAMES, described, findings } from "./wording.js";

const VIEWS = { families: FamiliesView, strip: StripView, disclosure: DisclosureView, steps: StepsView };
let shown = new AbortController();
let view = null;

const lastDone = () => session.overview.steps.findLastIndex((step) => !step.undone);
const undo = () => lastDone() >= 0 && act({ action: "undo", step: lastDone(), undone: true });

async function showOverview() {
  const overview = (session.overview = await ask("overview"));
  const last = overview.steps[lastDone()];
  session.sample ??= overview.first;
  document.title = `${overview.name} – review – streamecg`;
  write(find("#recording-name"), overview.name);
  write(find("#findings"), findings(overview));
  write(find("#last-step"), last ? `${described(last)}.` : "Each step is saved at once.");
  find("#undo-last").disabled = !last;
}

async function route() {
  const [, name = "families", sample] = location.hash.match(/^#\/(families|strip|disclosure|steps)(?:\/(-?\d+))?$/) ?? [];
  shown.abort();
  const { signal } = (shown = new AbortController());
  view = null;
  await showOverview();
  if (signal.aborted) return;
  if (sample) session.sample = Number(sample);
  for (const link of document.querySelectorAll(".views a")) link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
  write(find("#trouble"), "");
  find("#open-rest").hidden = true;
  find("main").replaceChildren(find(`#${name}-view`).content.cloneNode(true));
  find(".labels")?.append(find("#label-buttons").content.cloneNode(true));
  view = new VIEWS[name](signal);
  await view.refresh();
}

function press(event) {
  const isTyping = event.target.matches("select, [type=range]");
  if (!view || event.ctrlKey || event.metaKey || event.altKey) return;
  const key = event.key.length === 1 ? event.key.toUpperCase() : event.key;
  if (isTyping && key.length > 1) return;
  const keys = {
    ...(event.repeat ? {} : { U: undo }),
    ...(view.move && { PageUp: () => view.move(-1), PageDown: () => view.move(1) }),
    ...view.keys,
  };
  const labelling = key in LABEL_NAMES && !event.repeat && view.label && (() => view.label(key));
  const work = keys[key] ?? labelling;
  if (!work) return;
  event.preventDefault();
  return work(event);
}

function click({ target }) {
  const { label, move } = target.closest("button")?.dataset ?? {};
  if (label) return view?.label(label);
  if (move) return view?.move(Number(move));
}

session.onChange = async () => {
  await showOverview();
  await view?.refresh();
};
addEventListener("hashchange", guarded(route));
addEventListener("keydown", guarded(press));
addEventListener("resize", () => view?.draw?.());
find("main").addEventListener("click", guarded(click));
find("#undo-last").onclick = guarded(undo);
guarded(route)();
