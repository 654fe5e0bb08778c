import { find } from "./dom.js";
import { showOverview } from "./overview.js";
import { showStream } from "./stream.js";

let page = new AbortController();

function route() {
  page.abort();
  page = new AbortController();
  const [, id, review] = location.hash.match(/^#\/stream\/(\d+)(\/review)?$/) ?? [];
  find("main").className = "";
  find("main").replaceChildren(find(id ? "#stream" : "#overview").content.cloneNode(true));
  if (id) showStream(id, Boolean(review), page.signal);
  else showOverview(page.signal);
}

addEventListener("hashchange", route);
route();
