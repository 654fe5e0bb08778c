import { find, write } from "./dom.js";
import { request } from "./requests.js";

const PATIENCE_MS = 8000;
const RETRY_MS = 1000;

export async function ask(path, query = {}, body = undefined) {
  try {
    return await request(path, { query, body, signal: AbortSignal.timeout(PATIENCE_MS), unanswered: "Connection lost." });
  } catch (error) {
    if (error.status === 401) dispatchEvent(new Event("signedout"));
    throw error;
  }
}

// The notice stays for as long as any poll is failing.
const failures = new Map();

function showConnection(work, error) {
  if (error) failures.set(work, error);
  else failures.delete(work);
  const [first] = failures.values();
  const banner = find("#connection");
  banner.hidden = !first;
  write(banner, first ? `${first.message} Nothing here is live, and new alarms cannot be shown. Trying again…` : "");
  document.body.classList.toggle("offline", Boolean(first));
}

// Runs `work` until `signal` aborts, never twice at once. Returns a function that runs it soon.
export function poll(work, milliseconds, signal, { whenHidden = false } = {}) {
  let wake = () => {};
  let hurried = false;
  signal.addEventListener("abort", () => showConnection(work, null));
  (async () => {
    while (!signal.aborted) {
      let failure = null;
      hurried = false;
      if (whenHidden || !document.hidden) {
        await work().catch((error) => (failure = error));
        if (!signal.aborted) showConnection(work, failure);
      }
      if (hurried && !failure) continue;
      await new Promise((resolve) => {
        wake = resolve;
        setTimeout(resolve, failure ? RETRY_MS : milliseconds);
      });
    }
  })();
  return () => {
    hurried = true;
    wake();
  };
}
