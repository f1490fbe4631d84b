// The parts that pages share. Users' text only ever becomes a text node.
import { count } from "./format.js";
import { addDays, address, changed, go, monthStart } from "./place.js";

const TYPING_MS = 200, USUAL_ROWS = 50, MOST_ROWS = 5000;

export function h(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made[name] = value;
    else if (name === "style") Object.assign(made.style, value);
    else if (value !== false && value != null) made.setAttribute(name, value === true ? "" : value);
  }
  made.append(...children.flat(Infinity).filter(child => child || child === 0));
  return made;
}

export const text = value => h("bdi", {}, value);
export const quiet = (...children) => h("span", { class: "quiet" }, children);
export const badge = (tone, label) => h("span", { class: `badge ${tone}` }, label);
export const empty = (...children) => h("div", { class: "empty" }, children.map(child => child && h("p", {}, child)));
export const field = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);

export const heading = (title, about, ...controls) =>
  h("div", { class: "heading" }, h("div", {}, h("h1", {}, title), h("p", { class: "quiet" }, about)), h("div", { class: "controls" }, controls));

export const card = (title, tools, ...children) =>
  h("section", { class: "card" }, h("div", { class: "top" }, h("h2", {}, title), h("div", { class: "controls" }, tools)), children);

export const figures = (...tiles) =>
  h("dl", { class: "figures" }, tiles.filter(Boolean).map(([label, value, about, tone]) =>
    h("div", {}, h("dt", {}, label), h("dd", { class: `value ${tone ?? ""}` }, value), h("dd", { class: "quiet" }, about))));

export const caveats = notes =>
  notes.length > 0 && h("ul", { class: "caveats", "aria-label": "Caveats" }, notes.map(note => h("li", {}, note)));

export const download = (view, params, label = "Download CSV") =>
  h("a", { class: "button", download: true, href: address(params, { format: "csv" }, `/api/${view}`) }, label);

export function select(id, options, chosen, onchange) {
  return h("select", { id, onchange: event => onchange(event.target.value) },
    options.map(([value, label]) => h("option", { value, selected: value === chosen }, label)));
}

export function whileTyping(action) {
  let timer;
  return ({ target }) => {
    clearTimeout(timer);
    timer = setTimeout(() => target.isConnected && action(target.value), TYPING_MS);
  };
}

export function search(params, label) {
  const oninput = whileTyping(q => go(address(location.search, { q: q || null, limit: null }), { inPlace: true }));
  return h("input", { id: "search", type: "search", value: params.get("q"), placeholder: label, "aria-label": label, oninput });
}

// A date that is half typed is a valid one too, so typing counts only once it has ended.
function dateInput(id, value, max, onpick) {
  let isTyping = false;
  function pick({ target }) {
    if (target.value >= "2000" && target.value !== value) onpick(value = target.value);
  }
  const onkeydown = event => event.key === "Enter" ? pick(event) : void (isTyping = true);
  return h("input", { id, type: "date", value, max, onkeydown, onblur: pick, onchange: event => isTyping || pick(event) });
}

export function periodPicker(params, today) {
  const tomorrow = addDays(today, 1), since = params.get("since"), until = params.get("until");
  const monday = addDays(today, -((new Date(today).getUTCDay() + 6) % 7));
  const presets = [
    ["This month", monthStart(today), tomorrow],
    ["Last month", monthStart(today, -1), monthStart(today)],
    ["Last week", addDays(monday, -7), monday],
    ...[7, 30, 90].map(n => [`Last ${n} days`, addDays(today, -n), today]),
    ["Last 12 months", monthStart(today, -11), tomorrow],
  ].map(([label, ...ends]) => [ends.join(), label]);
  const chosen = [since, until].join(), move = ends => go(address(params, { ...ends, limit: null }));
  if (!presets.some(([value]) => value === chosen)) presets.push([chosen, "Custom"]);
  const date = (id, value, ends) => dateInput(id, value, today, day => move(ends(day)));
  return [
    field("Period", select("period", presets, chosen, value => move({ since: value.split(",")[0], until: value.split(",")[1] }))),
    field("From", date("since", since, day => ({ since: day, until: day < until ? until : addDays(day, 1) }))),
    field("To", date("last", addDays(until, -1), day => ({ since: day < since ? day : since, until: addDays(day, 1) }))),
  ];
}

// A column is {title, cell, sort, class}. With `link`, a click anywhere on a row follows its first cell.
export function table(columns, rows, { params, usualOrder, link, footer } = {}) {
  const order = params?.get("sort") ?? usualOrder;
  function header(column) {
    const direction = { [column.sort]: "ascending", [`-${column.sort}`]: "descending" }[order];
    const descends = direction ? direction === "ascending" : column.sort !== "name";
    const href = column.sort && address(params, { sort: `${descends ? "-" : ""}${column.sort}` });
    return h("th", { scope: "col", class: column.class, "aria-sort": column.sort && direction },
      href ? h("a", { href, id: `sort-${column.sort}` }, column.title) : column.title);
  }
  function line(row, href) {
    const onclick = href ? event => event.target.closest("a") || String(getSelection()) || go(href) : null;
    return h("tr", { class: href && "opens", onclick }, columns.map((column, n) =>
      h("td", { class: column.class }, n === 0 && href ? h("a", { href }, column.cell(row)) : column.cell(row))));
  }
  return h("div", { class: "scrolls" }, h("table", {},
    h("thead", {}, h("tr", {}, columns.map(header))),
    h("tbody", {}, rows.map(row => line(row, link?.(row)))),
    footer && h("tfoot", {}, line(footer))));
}

export function more(params, shown, all) {
  const limit = Math.min(Math.max(4 * shown, USUAL_ROWS), MOST_ROWS);
  return shown < all && h("p", { class: "more" }, quiet(`${count(shown)} of ${count(all)}`),
    shown < limit && h("a", { class: "button", id: "more", href: address(changed(params, { limit })) }, "Show more"));
}
