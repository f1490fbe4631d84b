// Addresses, and the days in them. As everywhere in Usagehouse, `until` is not itself included.

export function changed(params, changes) {
  const next = new URLSearchParams(params);
  for (const [name, value] of Object.entries(changes)) {
    next.delete(name);
    for (const one of [value ?? []].flat()) next.append(name, one);
  }
  return next;
}

export function address(params, changes = {}, path = location.pathname) {
  const query = String(changed(params, changes));
  return query ? `${path}?${query}` : path;
}

export function go(url, { inPlace = false } = {}) {
  history[inPlace ? "replaceState" : "pushState"](null, "", url);
  dispatchEvent(new Event("moved"));
}

export function addDays(day, count) {
  return new Date(Date.parse(day) + count * 86_400_000).toISOString().slice(0, 10);
}

export function monthStart(day, months = 0) {
  const date = new Date(`${day.slice(0, 7)}-01`);
  date.setUTCMonth(date.getUTCMonth() + months);
  return date.toISOString().slice(0, 10);
}

// With its days spelt out, an address shows the same tomorrow.
export function withPeriod(params, today) {
  if (params.has("since") && params.has("until")) return params;
  const until = params.get("until") ?? addDays(today, 1);
  const fixed = changed(params, { since: params.get("since") ?? monthStart(addDays(until, -1)), until });
  if (params.size) history.replaceState(null, "", address(fixed));
  return fixed;
}
