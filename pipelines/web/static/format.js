// Amounts arrive as text, and Intl rounds text exactly. Only sizes and percentages are floats.
const formatter = options => new Intl.NumberFormat("en-US", options).format;
const CENTS = { minimumFractionDigits: 2, maximumFractionDigits: 2 }, SMALL = { maximumSignificantDigits: 3 };
const cents = formatter(CENTS), small = formatter(SMALL);
const dates = options => new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
const DAY = dates({ day: "numeric", month: "short", year: "numeric" });

export const count = formatter({ maximumFractionDigits: 3 });
export const percent = formatter({ style: "percent", minimumFractionDigits: 1 });
export const compact = formatter({ notation: "compact", maximumSignificantDigits: 3 });
export const amount = text => (Number(text) && Math.abs(text) < 0.1 ? small : cents)(text);
export const signed = text => Math.abs(text) < 1e-6 ? cents(0) : (text > 0 ? "+" : "") + amount(text);
export const words = name => name.replace(/^tag_/, "tag ").replaceAll("_", " ");
export const capital = text => text[0].toUpperCase() + text.slice(1);
export const day = text => DAY.format(new Date(text));
export const days = ({ first, last }) => DAY.formatRange(new Date(first), new Date(last));
export const shortDay = text => dates({ day: "numeric", month: "short" }).format(new Date(text));
export const month = (text, length = "long") => dates({ month: length, year: "numeric" }).format(new Date(text));
export const moment = (text, timeZone = "UTC") =>
  dates({ day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", timeZone }).format(new Date(text));

export function trend(now, before) {
  if (before <= 0) return Number(now) && !Number(before) ? "new" : "";
  return formatter({ style: "percent", signDisplay: "exceptZero" })((now - before) / before);
}
