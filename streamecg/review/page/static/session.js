// The review as the server last described it, and the requests that change it.
import { find, write } from "./dom.js";
import { request } from "./requests.js";

const PATIENCE_MS = 30000;
const RETRY_MS = 1000;
const UNANSWERED = "The review's server does not answer.";

export const session = {
  overview: null,
  sample: null, // where the strip and the full disclosure are
  onChange: async () => {},
};

export function ask(path, query = {}) {
  const named = session.overview && { recording: session.overview.recording };
  return request(path, { query: { ...named, ...query }, unanswered: UNANSWERED });
}

// For a handler: whatever goes wrong is shown, and a page that is out of date catches up.
export const guarded = (work) => async (...given) => {
  try {
    await work(...given);
  } catch (error) {
    write(find("#trouble"), error.message);
    if (error.status === 409) await guarded(session.onChange)();
  }
};

// Edits are saved one at a time, in the order in which they were made.
let queue = Promise.resolve();
let unsaved = 0;
let unshown = 0;
let refusals = 0;
// The revisions that this page's own edits have replaced, each with the next number.
const replaced = new Set();

function showProgress(isUnanswered = false) {
  const edits = unsaved === 1 ? "1 edit" : `${unsaved} edits`;
  write(find("#saving"), isUnanswered ? `No answer from the server. Still trying to save ${edits}…` : unsaved ? `Saving ${edits}…` : "");
  document.body.classList.toggle("busy", unshown > 0);
}

// Without an answer the edit may or may not be saved. Its id makes it safe to send it again.
async function save(edit) {
  let { revision } = edit;
  while (replaced.has(revision)) revision++;
  const id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  const body = { ...edit, id, revision };
  for (let tries = 1; ; tries++) {
    try {
      await request("act", { body, signal: AbortSignal.timeout(PATIENCE_MS), unanswered: UNANSWERED });
      return replaced.add(revision);
    } catch (error) {
      // A server that was restarted has forgotten the id, and an earlier try may have been saved.
      const isSure = error.status !== 500 && (tries === 1 || ![409, 410].includes(error.status));
      if (error.status) throw Object.assign(error, { message: `${isSure ? "Not saved." : "That edit may not have been saved."} ${error.message}` });
    }
    showProgress(true);
    if (tries > 1) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

// Queues an edit, which names its beats as the page shows them now. `onRefused` is called if it fails.
export async function act(action, onRefused = () => {}) {
  const [{ recording, revision }, refusedBefore] = [session.overview, refusals];
  if (!unshown) write(find("#trouble"), "");
  const saving = queue.then(() => {
    // The last step would now be an earlier one than the person meant.
    if (action.step === null && refusals > refusedBefore) throw new Error(`${find("#trouble").textContent} Nothing was undone.`);
    return save({ recording, revision, ...action });
  });
  queue = saving.catch((error) => {
    refusals++;
    write(find("#trouble"), error.message);
    onRefused();
  });
  [unsaved, unshown] = [unsaved + 1, unshown + 1];
  showProgress();
  await queue;
  unsaved--;
  showProgress();
  // A page that cannot catch up must not hide why an edit was refused.
  const complain = (error) => refusals === refusedBefore && write(find("#trouble"), error.message);
  if (!unsaved) await session.onChange().catch(complain);
  unshown--;
  if (!unsaved) showProgress();
}

addEventListener("beforeunload", (event) => unsaved && event.preventDefault());

// Returns a function like `ask`, which gives null if a later call has overtaken it.
export function latestOnly(signal) {
  let calls = 0;
  return async (...request) => {
    const call = ++calls;
    const isWanted = () => call === calls && !signal.aborted;
    const answer = await ask(...request).catch((error) => {
      if (isWanted()) throw error;
    });
    return isWanted() ? answer : null;
  };
}
