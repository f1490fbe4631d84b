export class Busy extends Error {}

export async function ask(view, params = "") {
  let response;
  try {
    response = await fetch(`${location.origin}/api/${view}?${params}`);
  } catch {
    throw new Error("The server does not answer. Is `usagehouse serve` still running?");
  }
  if (response.ok) return response.json();
  const body = await response.json().catch(() => ({}));
  if (body.busy) throw new Busy();
  throw new Error(body.error ?? `The server answered ${response.status}. Its terminal says why.`);
}
