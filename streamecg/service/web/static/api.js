import { find, write } from "./dom.js";

const PATIENCE_MS = 8000;
const RETRY_MS = 1000;

export async function ask(path, query = {}, body = undefined) {
  const posted = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  };
  const response = await fetch(`api/streams${path}?${new URLSearchParams(query)}`, {
    ...posted,
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { refused: true });
  return response.json();
}

function showConnection(error) {
  const banner = find("#connection");
  const cause = error?.refused ? error.message : "Connection lost.";
  banner.hidden = !error;
  write(banner, error ? `${cause} Nothing here is live. Trying again…` : "");
  document.body.classList.toggle("offline", Boolean(error));
}

// Runs `work` until `signal` aborts, never twice at once. Returns a function that runs it soon.
export function poll(work, milliseconds, signal) {
  let wake = () => {};
  let hurried = false;
  (async () => {
    while (!signal.aborted) {
      let failure = null;
      hurried = false;
      if (!document.hidden) {
        await work().catch((error) => (failure = error));
        if (!signal.aborted) showConnection(failure);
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
