import { ask } from "./api.js";
import { badge, card, caveats, download, empty, field, figures, h, heading, more, periodPicker, quiet, search, select, table, text } from "./elements.js";
import { amount, count, days, month, percent } from "./format.js";
import { addDays, address, changed, go, monthStart, withPeriod } from "./place.js";

const known = value => value === null ? "unknown" : amount(value);
const margin = row => h("span", { class: row.margin < 0 ? "up" : "" }, known(row.margin));

export async function customersPage(given, currentOverview) {
  const overview = await currentOverview(), params = withPeriod(given, overview.today);
  return params.has("customer") ? oneCustomer(params, overview) : allCustomers(params, overview);
}

function totals(row, currency) {
  const hasRevenue = row.revenue !== "0";
  return figures(
    ["Cost", [h("span", { id: "total", title: row.cost }, amount(row.cost)), h("small", {}, currency)], `${amount(row.direct_cost)} direct, ${amount(row.shared_cost)} shared`],
    ["Revenue", hasRevenue ? known(row.revenue) : "None", !hasRevenue && "No sales are dated in this period"],
    hasRevenue && ["Margin", known(row.margin), row.share && `${percent(row.share)} of revenue`, row.margin < 0 ? "up" : ""]);
}

function spendOf(params, customer) {
  return address("", { since: params.get("since"), until: params.get("until"), where: `customer=${customer ?? ""}` }, "/");
}

async function allCustomers(params, overview) {
  const { found, currency, period, caveats: notes } = await ask("customers", params);
  const hasRevenue = found.total.revenue !== "0", footer = params.get("q") ? found.matched : found.total;
  const all = params.get("q") ? `${count(found.matches)} that match` : `All ${count(found.count)}`;
  const columns = [
    { title: "Customer", sort: "name", class: "name", cell: row => row === footer ? all : [text(row.name ?? "Unassigned"), row.unknown_records > 0 && [" ", badge("warn", "cost incomplete")]] },
    { title: "Direct", sort: "direct_cost", class: "number roomy quiet", cell: row => amount(row.direct_cost) },
    { title: "Shared", sort: "shared_cost", class: "number roomy quiet", cell: row => amount(row.shared_cost) },
    { title: "Cost", sort: "cost", class: "number", cell: row => amount(row.cost) },
    ...hasRevenue ? [
      { title: "Revenue", sort: "revenue", class: "number roomy", cell: row => known(row.revenue) },
      { title: "Margin", sort: "margin", class: "number", cell: margin },
      { title: "Of revenue", sort: "share", class: "number roomy", cell: row => row.share && percent(row.share) },
    ] : [],
  ];
  const link = row => row.name ? address(params, { customer: row.name, q: null, sort: null, limit: null }) : spendOf(params, null);
  const none = params.has("q") ? "No customer has that in its name." : "No customer has cost or revenue in this period.";
  return [
    heading("Customers", `${days(period)} · ${currency}`, periodPicker(params, overview.today)),
    totals(found.total, currency),
    caveats([...overview.has_customers ? [] : ["All spend is unassigned. Rules in customers.csv say whom usage was for."], ...notes]),
    card("Cost and margin", [search(params, "Search customers"), download("customers", params)],
      found.rows.length ? table(columns, found.rows, { params, usualOrder: "-cost", link, footer }) : empty(none),
      more(params, found.rows.length, found.matches)),
  ];
}

async function oneCustomer(params, overview) {
  const customer = params.get("customer"), lastDay = addDays(params.get("until"), -1);
  const chosen = params.get("month") ?? (lastDay < overview.today ? lastDay : overview.today).slice(0, 7);
  const { found, currency, period, caveats: notes } = await ask("customers", changed(params, { where: `customer=${customer}` }));
  const asked = changed("", { customer, month: chosen }), statement = await ask("statement", asked);
  const months = new Set([...Array.from({ length: 13 }, (_, n) => monthStart(overview.today, -n).slice(0, 7)), chosen]);
  const picker = select("month", [...months].map(one => [one, month(one)]), chosen, one => go(address(params, { month: one })));
  const columns = [
    { title: "Service", cell: line => line.kind ? [text(line.product || line.provider), line.product && h("small", {}, text(line.provider))] : "Total" },
    { title: "Kind", class: "roomy", cell: line => line.kind },
    { title: "Detail", class: "roomy", cell: line => [line.quantity && `${count(line.quantity)} ${line.unit} `, quiet(text([line.meter, line.explanation].filter(Boolean).join(" · ")))] },
    { title: currency, class: "number", cell: line => line.amount && amount(line.amount) },
  ];
  return [
    h("p", { class: "back" }, h("a", { href: address(params, { customer: null, month: null }) }, "← All customers")),
    heading(text(customer), `${days(period)} · ${currency}`, periodPicker(changed(params, { month: null }), overview.today),
      h("a", { class: "button", href: spendOf(params, customer) }, "Explore its spend")),
    totals(found.total, currency),
    caveats(notes),
    card("Statement", [field("Month", picker), statement && download("statement", asked)],
      statement ? table(columns, statement.lines, { footer: { amount: statement.total } }) : empty(`It has no statement for ${month(chosen)}.`)),
  ];
}
