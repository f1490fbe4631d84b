import { ask } from "./api.js";
import { badge, card, caveats, empty, figures, h, heading, quiet, table, text } from "./elements.js";
import { amount, count, day, moment, words } from "./format.js";

const TONES = { ok: "good", failed: "bad", stale: "warn", interrupted: "warn", "never synced": "warn" };
const state = name => badge(TONES[name] ?? "plain", name);

export async function healthPage() {
  const { accounts, ledger_behind: lag, alerts, imports } = await ask("health");
  const stale = alerts.filter(alert => alert.kind === "stale").map(alert => alert.scope);
  const nameOf = row => `${row.provider}/${row.account}`;
  const stateOf = row => row.state === "ok" && stale.includes(nameOf(row)) ? "stale" : row.state;
  const troubled = accounts.filter(row => row.differing_days || ["bad", "warn"].includes(TONES[stateOf(row)])).length;
  const accountColumns = [
    { title: "Account", cell: row => [text(nameOf(row)), row.last_error && h("p", { class: "up" }, row.last_error)] },
    { title: "State", cell: row => state(stateOf(row)) },
    { title: "Read up to", class: "whole roomy", cell: row => row.read_until ? moment(row.read_until) : quiet("never") },
    { title: "Proven up to", class: "whole", cell: row => [row.proven_through ? day(row.proven_through) : quiet("no day"), row.differing_days > 0 && badge("bad", `${row.differing_days} differ`)] },
  ];
  const importColumns = [
    { title: "Import", cell: row => [`${row.import_id} `, text(row.files[0].split("/").at(-1)), row.files.length > 1 && quiet(` and ${row.files.length - 1} more`)] },
    { title: "Accounts", class: "roomy", cell: row => text(row.accounts.slice(0, 3).join(", ") + (row.accounts.length > 3 ? ", …" : "")) },
    { title: "When", class: "whole roomy", cell: row => moment(row.imported_at) },
    { title: "State", cell: row => state(row.state) },
    { title: "Rows", class: "number roomy", cell: row => count(row.rows) },
    { title: "Cost", class: "number", cell: row => Object.entries(row.cost).map(([code, cost]) => `${amount(cost)} ${code}`).join(", ") },
  ];
  return [
    heading("Health", "Times are in UTC"),
    figures(
      ["Ledger", lag.length ? "Behind" : "Current", lag.length ? "Its totals are incomplete" : "It has all that was loaded", lag.length ? "up" : ""],
      ["Accounts in trouble", count(troubled), `Of ${count(accounts.length)}`, troubled ? "up" : ""],
      ["Alerts", count(alerts.length), alerts.length ? "" : "None fires"]),
    caveats(lag.map(one => one.message)),
    alerts.length > 0 && card("Alerts", null, table([
      { title: "Kind", cell: alert => badge("warn", words(alert.kind)) }, { title: "Message", cell: alert => text(alert.message) },
    ], alerts)),
    card("Freshness and proof", null, accounts.length ? table(accountColumns, accounts) : empty("No account has been synced.")),
    card("Latest imports", null, imports.length ? table(importColumns, imports) : empty("No file has been imported.")),
  ];
}
