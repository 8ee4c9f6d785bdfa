// Fits a fragility to pasted data, saves it to a library, and adds it to the study.

import { callApi } from "./api.js";
import {
  createButton,
  createEmptyState,
  createErrorList,
  createFragment,
  createId,
  createLoader,
  createSelect,
  h,
  setChildren,
} from "./dom.js";
import { LocalForm, showProblems } from "./forms.js";
import { addComponent } from "./library.js";

const DEFAULT_METHOD = "atc58-a";
// The screen's content, which lasts while the user visits other screens.
let screen = null;

export function renderFitScreen(workspace) {
  if (screen) return screen;
  screen = h(".local");
  createLoader(
    screen,
    "Loading the methods…",
  )(async () => createFitForm(workspace, await callApi("describe-estimators")));
  return screen;
}

function createField(label, control, help) {
  control.id = createId();
  return h(".field", {}, h("label", { for: control.id }, label), h("", {}, h(".control", {}, control), help));
}

function createFitForm(workspace, { estimators, entry }) {
  const { store } = workspace;
  const data = h(
    "textarea.source",
    { rows: 8, wrap: "off", placeholder: "edp\n0.0043\n0.0030\n0.0028\n…" },
    sessionStorage.getItem("fit-data"),
  );
  const [methodHelp, optionsContainer, saveFeedback] = [h("p.help"), h(""), h("")];
  const output = h(".card.fit-result", {}, createEmptyState("The fitted curve appears here."));
  const dataField = createField(
    "Data",
    data,
    h("p.help", {}, "Paste the columns with their headings from a spreadsheet."),
  );
  let estimator, options;
  const selectMethod = (choice) => {
    [estimator, options] = [choice, new LocalForm(choice.schema, workspace.context)];
    methodHelp.textContent = choice.help || choice.summary;
    dataField.hidden = !choice.takes_data;
    setChildren(optionsContainer, options.element);
  };
  const defaultIndex = Math.max(
    0,
    estimators.findIndex(({ name }) => name === DEFAULT_METHOD),
  );
  const method = createSelect(
    estimators.map((choice) => [choice, `${choice.name}: ${choice.summary}`]),
    defaultIndex,
    selectMethod,
  );
  selectMethod(estimators[defaultIndex]);
  data.addEventListener("input", () => sessionStorage.setItem("fit-data", data.value));

  const buildRequest = () => ({
    method: estimator.name,
    text: estimator.takes_data ? data.value : "",
    options: options.edits,
  });
  const loadOutput = createLoader(output, "Fitting…");
  const fit = () => {
    output.replaceChildren();
    showProblems(options.element, []);
    loadOutput(async () => {
      try {
        return createFragment((await store.call("fit-fragility", buildRequest())).html);
      } catch (error) {
        showProblems(options.element, error.problems);
        throw error;
      }
    });
  };

  const library = h("input", { value: "my-components" });
  const id = { type: "string", description: "The component's name in the library. An existing one is updated." };
  const entryForm = new LocalForm(
    { properties: { ...entry.properties, id }, required: ["id"] },
    { mainKeys: ["demand", "demand_unit", "cost_ratio"] },
  );
  const save = async () => {
    showProblems(entryForm.element, []);
    try {
      await store.waitUntilSaved();
      const saved = await store.call("save-fit", { ...buildRequest(), entry: entryForm.edits, library: library.value });
      if (saved.edits.length) await store.submit({ type: "keys", edits: saved.edits });
      const use = createButton("Add to the study", () => addComponent(workspace, saved.id), { class: "primary" });
      setChildren(
        saveFeedback,
        h("p", { role: "status" }, `Saved as ${saved.id}.`),
        createFragment(saved.warnings),
        h(".actions", {}, use),
      );
      use.focus();
    } catch (error) {
      setChildren(saveFeedback, createErrorList({ problems: showProblems(entryForm.element, error.problems) }));
    }
  };
  const libraryHelp = h(
    "p.help",
    {},
    "A TOML file beside the study, which is created or extended. The data are stored beside it.",
  );
  return [
    h(
      ".card",
      {},
      createField("Method", method, methodHelp),
      dataField,
      optionsContainer,
      h(".actions", {}, createButton("Fit", fit, { class: "primary" })),
    ),
    output,
    h(
      ".card",
      {},
      h("h2", {}, "Save it to a library"),
      createField("Library", library, libraryHelp),
      entryForm.element,
      h(".actions", {}, createButton("Save to the library", save)),
      saveFeedback,
    ),
  ];
}
