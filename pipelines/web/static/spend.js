import { ask } from "./api.js";
import { COLOURS, REST_COLOUR, dot, stackedBars } from "./chart.js";
import {
  badge, card, caveats, download, empty, field, figures, h, heading, more, periodPicker, quiet, search, select, table, text,
} from "./elements.js";
import { dimensionOf, filterBar, nameless } from "./filters.js";
import { amount, capital, count, days, moment, month, percent, signed, trend, words } from "./format.js";
import { addDays, address, changed, go, monthStart, withPeriod } from "./place.js";

const RECORDS = "records", LEVELS = ["provider", "product", "customer", "subject", "meter"];
const SHARED_BY = ["provider", "account", "product", "charge_type"];
const FRESH = { sort: null, q: null, limit: null };

export async function spendPage(given, currentOverview) {
  const overview = await currentOverview(), dated = withPeriod(given, overview.today);
  const by = dated.get("by") ?? nextLevel(dated.getAll("where"), overview), params = changed(dated, { by });
  const answer = await ask(by === RECORDS ? "records" : "spend", params);
  const groupings = [...overview.dimensions, RECORDS].map(name => [name, capital(words(name))]);
  return [
    heading("Spend", `${days(answer.period)} · ${answer.currency} · days in ${answer.timezone}`,
      periodPicker(params, overview.today),
      field("Group by", select("by", groupings, by, name => go(address(params, { by: name, ...FRESH }))))),
    filterBar(params, overview.dimensions),
    ...(by === RECORDS ? records : groups)(answer, params, overview),
  ];
}

function nextLevel(conditions, overview) {
  const used = conditions.map(dimensionOf);
  return LEVELS.find(name => !used.includes(name) && (name !== "customer" || overview.has_customers)) ?? RECORDS;
}

function narrowed(params, overview, values) {
  const kept = params.getAll("where").filter(condition => !(dimensionOf(condition) in values));
  const where = [...kept, ...Object.entries(values).map(([name, value]) => `${name}=${value ?? ""}`)];
  return address(params, { where, by: nextLevel(where, overview), ...FRESH });
}

function nothing(params, overview, notes) {
  const last = overview.last_day, isLater = last && last < params.get("since");
  const latest = isLater && address(params, { since: monthStart(last), until: monthStart(last, 1) });
  return [caveats(notes), h("section", { class: "card" }, empty(
    last ? "There is no spend here." : "The ledger is empty. Run `usagehouse sync`, or import a bill.",
    isLater && h("a", { class: "button", href: latest }, `Show ${month(last)}, the latest month with any`),
    params.has("where") && h("a", { class: "button", href: address(params, { where: null, by: null }) }, "Clear the filters")))];
}

function groups({ found, currency, caveats: notes }, params, overview) {
  if (!found.count) return nothing(params, overview, notes);
  const by = params.get("by"), { total, why, chart } = found;
  const title = group => group.label ?? (group.name || nameless(by));
  const link = group => narrowed(params, overview, { [by]: group.name });
  const series = chart.groups.map((group, n) => ({ title: title(group), colour: COLOURS[n], costs: chart.series[n], href: link(group) }));
  if (chart.rest.some(Number)) series.push({ title: "All others", colour: REST_COLOUR, costs: chart.rest });
  const colourOf = group => COLOURS[chart.groups.findIndex(one => one.name === group.name)] ?? REST_COLOUR;
  const footer = params.get("q") ? found.matched : total;
  const all = params.get("q") ? `${count(found.matches)} that match` : `All ${count(found.count)}`;
  const share = group => total.cost > 0 ? group.cost / total.cost : null;
  const columns = [
    { title: capital(words(by)), sort: "name", class: "name", cell: group => group === footer ? all : [dot(colourOf(group)), text(title(group)), unpriced(group)] },
    { title: "Share", class: "number roomy", cell: group => group !== footer && share(group) !== null && [meter(share(group)), percent(share(group))] },
    { title: "Cost", sort: "cost", class: "number", cell: cost },
    { title: "Before", sort: "previous_cost", class: "number roomy quiet", cell: group => amount(group.previous_cost) },
    { title: "Change", sort: "change", class: "number", cell: group => [change(group.change), h("small", { class: "roomy" }, trend(group.cost, group.previous_cost))] },
  ];
  return [
    figures(
      ["Spent", [h("span", { id: "total", title: total.cost }, amount(total.cost)), h("small", {}, currency)],
        total.unknown_records ? `Without ${count(total.unknown_records)} records of unknown cost` : "All of it has a cost"],
      ["The period before", amount(total.previous_cost), days(why.against)],
      ["Change", signed(total.change), trend(total.cost, total.previous_cost), tone(total.change)]),
    caveats(notes),
    card(`Over time, by ${words(by)}`, null, stackedBars(chart.bars, series,
      (picked, bar) => go(picked.href ?? address(params, { since: bar.first, until: addDays(bar.last, 1) })))),
    h("div", { class: "columns" },
      card(`By ${words(by)}`, [search(params, "Search"), download("spend", params)],
        found.rows.length ? table(columns, found.rows, { params, usualOrder: "-cost", link, footer }) : empty("Nothing has that in its name."),
        more(params, found.rows.length, found.matches)),
      reasons(why, values => narrowed(params, overview, values))),
  ];
}

function reasons(why, link) {
  const parts = [["Volume", why.volume], ["Price", why.price], ["Without a quantity", why.other]];
  const widest = Math.max(...parts.map(([, value]) => Math.abs(value)));
  const line = (label, value, between) => h("li", {}, label, between, change(value));
  const list = (title, lines) => lines.length > 0 && [h("h3", {}, title), h("ul", { class: "lines" }, lines)];
  return card("Why it changed", null, widest
    ? h("ul", { class: "lines" }, parts.map(([label, value]) => line(h("span", {}, label), value, meter(Math.abs(value) / widest))))
    : empty("Nothing has changed."),
  list("Products", why.products.map(one => line(
    h("a", { href: link({ provider: one.provider, product: one.name }) }, text(one.name ?? nameless("product")), " ", h("small", {}, text(one.provider))), one.change))),
  list("Customers", why.customers.map(one => line(h("a", { href: link({ customer: one.name }) }, text(one.name ?? "Unassigned")), one.change))));
}

function records({ found, currency, timezone, caveats: notes }, params, overview) {
  const conditions = params.getAll("where"), isShared = overview.has_shared_costs && conditions.map(dimensionOf).includes("customer");
  const where = [...conditions.filter(condition => SHARED_BY.includes(dimensionOf(condition))), "customer="];
  const origin = isShared && conditions.some(condition => !where.includes(condition))
    && h("a", { class: "button", href: address(params, { where, limit: null }) }, "Show the records that cost is shared from");
  if (!found.count && origin) return [h("section", { class: "card" }, empty("It has no records of its own. Any cost that it has is shared.", origin))];
  if (!found.count) return nothing(params, overview, notes);
  const named = (title, key, more = "") => ({ title, class: more, cell: row => text(row[key] ?? "") });
  const columns = [
    { title: "Time", class: "whole", cell: row => moment(row.recorded_at, timezone) },
    { title: "Record", class: "id", cell: row => [text(row.record_id), h("small", {}, text(`${row.provider}/${row.account}`))] },
    named("Product", "product"), named("Subject", "subject"), named("Meter", "meter"),
    { title: "Quantity", class: "number", cell: row => row.quantity !== null && [count(row.quantity), h("small", {}, text(row.unit))] },
    { title: "Cost", class: "number", cell: row => row.reporting_cost === null ? badge("warn", "unknown") : h("span", { title: row.reporting_cost }, amount(row.reporting_cost)) },
  ];
  return [
    figures(["Spent", [h("span", { id: "total", title: found.cost }, amount(found.cost)), h("small", {}, currency)]], ["Records", count(found.count)]),
    caveats(notes),
    card("Records, the latest first", [origin, download("records", params, "Download these as CSV")], table(columns, found.rows), more(params, found.rows.length, found.count)),
  ];
}

const unpriced = group => group.unknown_records > 0 && [" ", badge("warn", Number(group.cost) ? "partly unpriced" : "unpriced")];
const cost = group => group.unknown_records && !Number(group.cost) ? "unknown" : h("span", { title: group.cost }, amount(group.cost));
const tone = value => value > 0 ? "up" : value < 0 ? "down" : "quiet";
const change = value => h("span", { class: `number ${tone(value)}` }, signed(value));
const meter = share => h("span", { class: "meter" }, h("i", { style: { width: `${Math.min(Math.max(share, 0), 1) * 100}%` } }));
