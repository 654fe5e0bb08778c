// Asks a page's own server for JSON.

// With a `body` this posts it. The error for a refusal has its `status`, and any other says `unanswered`.
export async function request(path, { query = {}, body, signal, unanswered }) {
  const posted = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const fail = () => {
    throw new Error(unanswered);
  };
  const url = new URL(`api/${path}`, document.baseURI);
  url.search = new URLSearchParams(query);
  const response = await fetch(url, { ...posted, signal }).catch(fail);
  if (!response.ok) throw Object.assign(new Error(await response.text()), { status: response.status });
  return response.json().catch(fail);
}
