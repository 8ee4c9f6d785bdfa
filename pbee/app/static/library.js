// Searches all libraries, shows a component's curves, and adds it to the study.

import { createButton, createEmptyState, createFragment, createLoader, h, setChildren, showToast } from "./dom.js";

const SEARCH_DELAY_MILLISECONDS = 150;

export function renderLibraryScreen(workspace) {
  const { store } = workspace;
  const [matches, details] = [h(".matches"), h(".card.details")];
  const [loadMatches, loadDetails] = [
    createLoader(matches, "Reading the libraries…"),
    createLoader(details, "Drawing the curves…"),
  ];
  const input = h("input", {
    type: "search",
    "aria-label": "Search",
    placeholder: "Words or an id, such as: partition gypsum",
    "data-focus": "search",
  });
  input.value = sessionStorage.getItem("words") ?? "";

  const select = (id) => {
    sessionStorage.setItem("component", id);
    for (const button of matches.querySelectorAll("button"))
      button.setAttribute("aria-pressed", button.dataset.id === id);
    loadDetails(async () => {
      const component = await store.call("describe-component", { id });
      const add = createButton("Add to the study", () => addComponent(workspace, component.id), { class: "primary" });
      return [
        h("header", {}, h("", {}, h("h2", {}, component.name), h("p.help", {}, component.id)), h(".actions", {}, add)),
        createFragment(component.html),
      ];
    });
  };
  const createMatch = ({ id, name, short_name, demand, complete }) => {
    const label = [
      h("strong", {}, short_name),
      h("span.help", { title: name }, `${id} · ${name}`),
      h("span.tag", {}, complete ? demand : "incomplete"),
    ];
    return h(
      "li",
      {},
      createButton(label, () => select(id), {
        "data-id": id,
        "aria-pressed": String(id === sessionStorage.getItem("component")),
      }),
    );
  };
  const search = () =>
    loadMatches(async () => {
      const result = await store.call("search-components", { words: input.value });
      if (!result.count) return createEmptyState(`Nothing in ${result.databases.join(", ")} has all of these words.`);
      const limit =
        result.count > result.matches.length ? `, of which the first ${result.matches.length} are shown` : "";
      const count = `${result.count.toLocaleString("en-US")} ${result.count === 1 ? "component" : "components"}${limit}`;
      return [h("p.help", { role: "status" }, count), h("ul.choices", {}, result.matches.map(createMatch))];
    });
  let timer;
  input.addEventListener("input", () => sessionStorage.setItem("words", input.value));
  input.addEventListener("input", () => (clearTimeout(timer), (timer = setTimeout(search, SEARCH_DELAY_MILLISECONDS))));
  search();
  const selectedId = sessionStorage.getItem("component");
  if (selectedId) select(selectedId);
  else setChildren(details, createEmptyState("Choose a component to see its fragility and cost curves."));
  return [h(".card.local", {}, input, matches), details];
}

/** Add the component `id` as a row of the grid, and open the grid. */
export async function addComponent({ store, screens }, id) {
  try {
    await store.submit({ type: "add-component", component: id });
    location.hash = screens.find((screen) => screen.keys?.includes("components")).id;
    showToast(`${id} is the last row of the grid. Enter its amounts.`);
  } catch (error) {
    showToast(error.message);
  }
}
