// The review as the server last described it, and the requests that change it.
import { find, write } from "./beats/dom.js";

export const session = {
  overview: null,
  sample: null, // where the strip and the full disclosure are
  onChange: async () => {},
};

async function answerOf(path, options) {
  const response = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The review's server does not answer.");
  });
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json();
}

export const ask = (path, query = {}) => answerOf(`${path}?${new URLSearchParams(query)}`);

// For a handler: whatever goes wrong is shown, and a page that is out of date catches up.
export const guarded = (work) => async (...given) => {
  try {
    await work(...given);
  } catch (error) {
    write(find("#trouble"), error.message);
    if (error.status === 409) await guarded(session.onChange)();
  }
};

// A key that is pressed before the page has caught up must not act on what nobody has seen.
export async function act(action) {
  if (document.body.classList.contains("busy")) return;
  document.body.classList.add("busy");
  try {
    write(find("#trouble"), "");
    await answerOf("act", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify({ revision: session.overview.revision, ...action }),
    }).catch((error) => {
      throw Object.assign(error, { message: `Not saved. ${error.message}` });
    });
    await session.onChange();
  } finally {
    document.body.classList.remove("busy");
  }
}

// Returns a function like `ask`, which gives null if a later call has overtaken it.
export function latestOnly(signal) {
  let calls = 0;
  return async (...request) => {
    const call = ++calls;
    const answer = await ask(...request);
    return call === calls && !signal.aborted ? answer : null;
  };
}
