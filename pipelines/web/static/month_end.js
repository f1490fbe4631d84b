import { ask } from "./api.js";
import { badge, card, empty, field, figures, h, heading, quiet, select, table, text } from "./elements.js";
import { amount, capital, day, moment, month, signed } from "./format.js";
import { address, changed, go, monthStart } from "./place.js";

const TONES = { ok: "good", tied: "good", noted: "plain", missing: "plain", failed: "bad", different: "bad" };
const STATES = { already_closed: "Closed", ready: "Ready to close", refused: "Open" };
const ORDER = ["failed", "different", "ok", "tied", "noted", "missing"];
const result = row => badge(TONES[row.status], row.status);
const worstFirst = rows => rows.toSorted((one, other) => ORDER.indexOf(one.status) - ORDER.indexOf(other.status));

export async function monthEndPage(params, currentOverview) {
  const { today } = await currentOverview(), chosen = params.get("month") ?? monthStart(today, -1).slice(0, 7);
  const { review, invoices, books, commitments, closes } = await ask("month_end", changed("", { month: chosen }));
  const recent = Array.from({ length: 13 }, (_, n) => monthStart(today, -n).slice(0, 7));
  const months = [...new Set([...recent, review.month, ...closes.map(one => one.month)])].sort().reverse();
  const isClosed = review.status === "already_closed", failed = review.checklist.filter(item => item.status === "failed").length;
  const next = isClosed ? `On ${day(books.closed_at)}` : failed ? `${failed} on the checklist failed` : `usagehouse close ${review.month}`;
  return [
    heading(month(review.month), `Month end · ${review.currency}`,
      field("Month", select("month", months.map(one => [one, month(one)]), review.month, one => go(address(params, { month: one }))))),
    figures(
      ["State", STATES[review.status], next],
      [isClosed ? "Booked" : "To be booked", [h("span", { id: "total", title: review.total }, amount(review.total)), h("small", {}, review.currency)],
        review.adjustments.length > 0 && "With adjustments for earlier months"],
      isClosed && ["Changed since", signed(books.usage.change), Number(books.usage.change) ? "Booked in a later month" : "", Number(books.usage.change) ? "up" : ""]),
    h("div", { class: "columns even" },
      card(isClosed ? "Checklist, as it was at the close" : "Checklist", null,
        review.accepted && h("p", { class: "remark" }, "Accepted: ", text(review.accepted)),
        table([{ title: "Result", cell: result }, { title: "Detail", cell: item => text(item.detail) }], worstFirst(review.checklist))),
      h("div", { class: "stack" }, invoiceCard(invoices), adjustmentCard(review, books), prepaidCard(commitments), closesCard(closes, params))),
  ];
}

function invoiceCard(invoices) {
  const columns = [
    { title: "Account", cell: row => [text([row.provider, row.account].filter(Boolean).join("/")), h("small", {}, text(row.invoice_ids)), row.explanation && h("p", { class: "quiet" }, row.explanation)] },
    { title: "Net of tax", class: "number roomy", cell: row => row.invoiced && amount(row.invoiced) },
    { title: "Ledger", class: "number", cell: row => [amount(row.ledger), h("small", {}, row.currency)] },
    { title: "Result", class: "number", cell: row => [result(row), row.status === "different" && signed(row.difference)] },
  ];
  return card("Invoices", null, invoices.length ? table(columns, worstFirst(invoices)) : empty("No invoice is stored for this month. List them in invoices.csv, and sync."));
}

function adjustmentCard(review, books) {
  const changes = books?.rows.filter(row => Number(row.change)) ?? [];
  const number = (title, cell) => ({ title, class: "number", cell });
  const since = [
    { title: "Changed since the close", cell: row => text(row.name) },
    number("Booked", row => amount(row.booked)), number("Current", row => amount(row.current)), number("Change", row => signed(row.change)),
  ];
  const earlier = [
    { title: "Booked here, for", cell: row => month(row.usage_month) }, { title: "Provider", cell: row => text(row.provider) },
    number(review.currency, row => signed(row.cost)),
  ];
  return card("Adjustments", null,
    changes.length > 0 && table(since, changes),
    review.adjustments.length > 0 && table(earlier, review.adjustments),
    !changes.length && !review.adjustments.length && empty("There are none."));
}

function prepaidCard(commitments) {
  return commitments.length > 0 && card("Prepaid", null, table([
    { title: "Provider", cell: row => text([row.provider, row.account, row.name].filter(Boolean).join(" ")) },
    { title: "Used", class: "number", cell: row => `${amount(row.used)} of ${amount(row.amount)} ${row.currency}` },
    { title: "Outlook", cell: row => capital(row.outlook) },
  ], commitments));
}

function closesCard(closes, params) {
  return closes.length > 0 && card("Closes", null, table([
    { title: "Month", cell: row => month(row.month) },
    { title: "Closed (UTC)", cell: row => [moment(row.closed_at), row.reopened_at && quiet(`, reopened ${moment(row.reopened_at)}`)] },
    { title: "Total", class: "number", cell: row => amount(row.total) },
  ], closes.toReversed(), { link: row => address(params, { month: row.month }) }));
}
