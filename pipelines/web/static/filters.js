// The filters in force, and the dialog that adds one.
import { ask } from "./api.js";
import { empty, field, h, quiet, select, text, whileTyping } from "./elements.js";
import { capital, count, words } from "./format.js";
import { address, changed, go } from "./place.js";

export const nameless = dimension => dimension === "customer" ? "Unassigned" : `No ${words(dimension)}`;
export const dimensionOf = condition => condition.split("=")[0];

export function filterBar(params, dimensions) {
  const conditions = params.getAll("where");
  const chips = conditions.map(condition => {
    const name = dimensionOf(condition), value = condition.slice(name.length + 1) || nameless(name);
    const href = address(params, { where: conditions.filter(other => other !== condition), limit: null });
    return h("a", { class: "chip", href, "aria-label": `Remove the filter ${words(name)} ${value}` }, quiet(words(name)), text(value), quiet("×"));
  });
  return h("div", { class: "filters" }, chips,
    h("button", { id: "add-filter", onclick: () => chooseFilter(params, dimensions) }, "+ Filter"),
    chips.length > 1 && h("a", { href: address(params, { where: null, by: null, limit: null }) }, "Clear all"));
}

function chooseFilter(params, dimensions) {
  const list = h("div", { class: "choices", "aria-live": "polite" });
  const input = h("input", { type: "search", autofocus: true, oninput: whileTyping(load) });
  const picker = select("dimension", dimensions.map(name => [name, capital(words(name))]), params.get("by"), load);
  const dialog = h("dialog", { "aria-label": "Add a filter", onclose: () => dialog.remove() },
    h("div", { class: "top" }, h("h2", {}, "Add a filter"), h("button", { onclick: () => dialog.close() }, "Close")),
    h("div", { class: "controls" }, field("Dimension", picker), field("Search", input)), list);
  let turn = 0;

  function choice(name, value) {
    function onclick() {
      dialog.close();
      go(address(params, { where: [...new Set([...params.getAll("where"), `${name}=${value}`])], limit: null }));
    }
    return h("button", { onclick }, value ? text(value) : quiet(nameless(name)));
  }

  async function load() {
    const own = ++turn, name = picker.value;
    list.ariaBusy = "true";
    const children = await ask("values", changed(params, { name, q: input.value })).then(
      found => [
        ...found.values.map(value => choice(name, value)),
        input.value ? !found.count && empty(`No ${words(name)} has that in its name.`) : choice(name, ""),
        found.count > found.values.length && empty(`Search to find the other ${count(found.count - found.values.length)}.`),
      ],
      error => [empty(error.message || "A sync is under way. Try again in a moment.")],
    );
    if (own !== turn) return;
    list.replaceChildren(...children.filter(Boolean));
    list.ariaBusy = "false";
  }

  document.body.append(dialog);
  dialog.showModal();
  load();
}
