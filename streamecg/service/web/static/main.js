import { watchAlarms } from "./alarm-bar.js";
import { copyOf, find, write } from "./dom.js";
import { showHistory } from "./history.js";
import { showStation } from "./station.js";
import { showStream } from "./stream.js";

const isStation = await watchAlarms();
let page = new AbortController();

function open(template) {
  find("main").className = "";
  find("main").replaceChildren(copyOf(template));
  write(find("#failure"), "");
  scrollTo(0, 0);
}

function route() {
  page.abort();
  page = new AbortController();
  const { hash } = location;
  const [, id, review, at] = hash.match(/^#\/stream\/(\d+)(?:(\/review)|\/at\/(-?\d+))?$/) ?? [];
  if (id) {
    open("#stream");
    showStream(Number(id), { isStation, startReview: Boolean(review), onset: at ? Number(at) : null }, page.signal);
  } else if (!isStation) {
    location.replace(hash ? "#/stream/1" : "#/stream/1/review");
  } else if (hash === "#/history") {
    open("#all-history");
    document.title = "Alarm history – streamecg";
    showHistory(null, page.signal);
  } else {
    open("#station");
    document.title = "streamecg";
    showStation(page.signal);
  }
}

addEventListener("hashchange", route);
// When the token is revoked, no patient may stay on the screen.
addEventListener("signedout", () => {
  page.abort();
  document.title = document.title.match(/^(!+ )?/)[0] + "streamecg";
  find("main").replaceChildren();
});
addEventListener("signedin", route);
// A link to the present address fires no "hashchange", but must still scroll back to its strip.
addEventListener("click", ({ target }) => target.closest("a")?.href === location.href && route());
route();
