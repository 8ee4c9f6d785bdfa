// The screens of a study. Each has an `id`, a `title`, the top-level `keys` that it edits, and `render`.

import { createBusyState, createButton, createEmptyState, createLoader, downloadPage, h, setChildren } from "./dom.js";
import { createInputCharts, createReadings, renderFilesScreen } from "./files.js";
import { renderFitScreen } from "./fit.js";
import { createEntry } from "./forms.js";
import { createGrid } from "./grid.js";
import { renderLibraryScreen } from "./library.js";
import { formatLabel, isTable, listTypes } from "./values.js";

const BUILDING_SCREENS = [
  { id: "building", title: "Building", keys: ["name", "im", "building", "description"] },
  { id: "hazard", title: "Hazard", keys: ["hazard", "scenario"], plots: ["hazard"] },
  {
    id: "demands",
    title: "Demands",
    keys: ["demands", "structure", "records", "selection", "ground_motion"],
    plots: ["demands", "records"],
  },
  { id: "collapse", title: "Collapse", keys: ["collapse", "demolition"], plots: ["collapse"] },
  {
    id: "components",
    title: "Components",
    keys: ["components", "inventory", "libraries", "databases", "forced_damage"],
  },
  { id: "consequences", title: "Consequences", keys: ["consequences", "lifetime", "pml"] },
];
// pbee writes these keys itself. They are under Text.
const HIDDEN_KEYS = ["format", "derived"];

export function listScreens(kind, schema, data) {
  const text = { id: "text", title: "Text", keys: HIDDEN_KEYS, render: renderTextScreen };
  if (!data) return [text];
  const keys = [...new Set([...Object.keys(schema.properties), ...Object.keys(data)])].filter(
    (key) => !HIDDEN_KEYS.includes(key),
  );
  const forms = kind === "building" ? [...BUILDING_SCREENS] : listGeneratedScreens(kind, schema, data, keys);
  const otherKeys = keys.filter((key) => !forms.some((screen) => screen.keys.includes(key)));
  if (otherKeys.length) forms.push({ id: "settings", title: "Settings", keys: otherKeys });
  const tools = [
    ...(schema.properties.components
      ? [
          { id: "library", title: "Library", render: renderLibraryScreen },
          { id: "fit", title: "Fit a fragility", render: renderFitScreen },
        ]
      : []),
    { id: "files", title: "Files", render: renderFilesScreen },
    text,
    { id: "report", title: "Report", render: renderReportScreen, startsGroup: true },
  ];
  tools[0].startsGroup = true;
  return [
    ...forms.map((screen) => ({
      ...screen,
      render: (workspace, signal) => renderFormScreen(workspace, screen, signal),
    })),
    ...tools,
  ];
}

/** Return a screen for the study's name and its kind's own section, and one for each other section that it has. */
function listGeneratedScreens(kind, schema, data, keys) {
  const mainKeys = keys.filter((key) => ["name", "im", kind].includes(key));
  const sections = keys.filter(
    (key) => !mainKeys.includes(key) && (isTable(data[key]) || schema.required?.includes(key) || key === "components"),
  );
  return [
    { id: "study", title: formatLabel(kind), keys: mainKeys, plots: ["study"] },
    ...sections.map((key) => ({
      id: `section-${key}`,
      title: formatLabel(key),
      keys: [key],
      plots: ["hazard", "records"].filter((name) => name === key),
    })),
  ];
}

export function findScreen(screens, path) {
  return screens.find((screen) => screen.keys?.includes(path[0]));
}

function renderFormScreen(workspace, screen, signal) {
  const { context, schema, store } = workspace;
  const { data } = store.document;
  // Only `pbee new building` writes a description.
  const keys = screen.keys.filter((key) => key !== "description" || key in data);
  const entries = keys.map((key) => {
    if (key === "components") return createGrid(workspace, signal);
    return createEntry(
      context,
      schema.properties[key] ?? {},
      data[key],
      [key],
      key === store.document.kind || schema.required?.includes(key),
    );
  });
  entries
    .find((entry) => entry.matches(".card") && formatLabel(entry.dataset.key ?? "") === screen.title)
    ?.classList.add("untitled");
  const fields = entries.filter((entry) => entry.matches(".field"));
  const cards = entries.filter((entry) => !fields.includes(entry));
  const evidence = [
    screen.plots?.length > 0 && createInputCharts(store, screen.plots, signal),
    createReadings(store, screen.keys, signal),
  ];
  const fieldCard = fields.length > 0 && h(".card", {}, fields);
  const isFirst = listTypes(schema.properties[keys[0]] ?? {}).join() === "string";
  return [isFirst && fieldCard, cards[0], evidence, !isFirst && fieldCard, cards.slice(1)];
}

function renderTextScreen(workspace, signal) {
  const { store } = workspace;
  const editor = h(
    "textarea.source",
    { "aria-label": "The study's file", spellcheck: "false", wrap: "off", "data-focus": "text" },
    store.document.text,
  );
  let group = crypto.randomUUID();
  editor.addEventListener("blur", () => (group = crypto.randomUUID()));
  editor.addEventListener("input", () => workspace.submit({ type: "text", text: editor.value, group }));
  const errors = h(".errors");
  const showErrors = () =>
    store.status.stage !== "checking" &&
    setChildren(
      errors,
      store.status.problems?.map(({ text }) => h("p.error", {}, text)),
    );
  store.on("status", showErrors, signal);
  showErrors();
  return [
    h("p.help", {}, `The file itself, which the forms edit. To run it in a terminal: pbee run "${store.path}"`),
    errors,
    editor,
  ];
}

function renderReportScreen(workspace, signal) {
  const { store } = workspace;
  const [container, tabs] = [h(".report"), h(".tabs")];
  const load = createLoader(container, "Writing the report…");
  let [isComparison, shownState] = [false, null];
  const update = () => {
    const { result, pinned, stage } = store.status;
    const isFinal = store.isStatusCurrent && result?.is_current && !result.is_preliminary;
    isComparison &&= Boolean(pinned);
    const state = JSON.stringify([isFinal ? result.version : stage, pinned?.version, isComparison]);
    if (state === shownState) return;
    shownState = state;
    const createTab = (label, value) =>
      createButton(label, () => ((isComparison = value), update()), { "aria-pressed": String(isComparison === value) });
    setChildren(tabs, pinned && [createTab("This design", false), createTab("Against the pinned design", true)]);
    container.replaceChildren();
    load(async () => (isFinal ? createReport(store, isComparison) : createReportPlaceholder(workspace)));
  };
  store.on("status", update, signal);
  update();
  return [tabs, container];
}

async function createReport(store, isComparison) {
  const { html } = await store.call("render-report", { is_comparison: isComparison });
  const download = createButton("Download", () => downloadPage(isComparison ? "comparison.html" : "report.html", html));
  // Without a base of its own, the frame would resolve the links of the contents against this page.
  const frame = h("iframe", {
    title: "Report",
    sandbox: "",
    srcdoc: html.replaceAll('<a href="#', '<a href="about:srcdoc#'),
  });
  return [h(".actions", {}, download), frame];
}

function createReportPlaceholder(workspace) {
  const { stage } = workspace.store.status;
  if (["checking", "estimating", "running", "done"].includes(stage))
    return createBusyState("The report follows the calculation…");
  if (stage === "invalid") return createEmptyState("There is no report while the study has errors.");
  return [
    createEmptyState("Run the study to see its report."),
    h(
      ".actions.centered",
      {},
      createButton("Run the study", () => workspace.startRun()),
    ),
  ];
}
