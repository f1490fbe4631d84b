// Shows the page that the address names. The address is all the state there is.
import { Busy, ask } from "./api.js";
import { customersPage } from "./customers.js";
import { h } from "./elements.js";
import { healthPage } from "./health.js";
import { monthEndPage } from "./month_end.js";
import { go } from "./place.js";
import { spendPage } from "./spend.js";

const PAGES = {
  "/": ["Spend", spendPage],
  "/customers": ["Customers", customersPage],
  "/month-end": ["Month end", monthEndPage],
  "/health": ["Health", healthPage],
};
const RETRY_MS = 1500, OVERVIEW_MS = 60_000;
const main = document.getElementById("main"), notice = document.getElementById("notice");
let turn = 0, overview = null, overviewAt = 0;

async function currentOverview() {
  if (Date.now() - overviewAt > OVERVIEW_MS) {
    overview = await ask("overview");
    overviewAt = Date.now();
  }
  return overview;
}

async function show() {
  const own = ++turn, [title, page] = PAGES[location.pathname];
  document.title = `${title} · Usagehouse`;
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.pathname === location.pathname ? "page" : null;
  }
  main.ariaBusy = "true";
  let content;
  try {
    content = await page(new URLSearchParams(location.search), currentOverview);
  } catch (error) {
    if (own !== turn) return;
    if (error instanceof Busy) {
      notice.textContent = "A sync is under way. This page goes on by itself once that has ended.";
      overviewAt = 0;
      return setTimeout(() => own === turn && show(), RETRY_MS);
    }
    content = [failure(error)];
  }
  if (own !== turn) return;
  notice.textContent = "";
  replace(content);
  main.ariaBusy = "false";
}

// The keyboard stays where it was, and so does what was typed while the answer was on its way.
function replace(content) {
  const active = document.activeElement, wasInside = main.contains(active);
  main.replaceChildren(...content.filter(Boolean));
  const twin = wasInside && active.id ? document.getElementById(active.id) : null;
  if (twin && active.type === "search") twin.replaceWith(active);
  if (wasInside) (twin ? document.getElementById(active.id) : main).focus({ preventScroll: true });
}

function failure(error) {
  return h("div", { class: "state", role: "alert" },
    h("h1", {}, "This cannot be shown"),
    h("p", {}, error.message),
    h("p", { class: "actions" },
      h("button", { onclick: show }, "Try again"),
      h("a", { class: "button", href: location.search ? location.pathname : "/health" },
        location.search ? "Start over" : "See the ledger's health")));
}

document.addEventListener("click", event => {
  const link = event.target.closest("a[href]");
  if (!link || link.hash || link.hasAttribute("download") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (link.pathname !== location.pathname) scrollTo(0, 0);
  go(link.href);
});
addEventListener("popstate", () => location.hash || show());
addEventListener("moved", show);
show();
