// Dropped files, with the reports of how files were read and their plots.

import {
  acceptDrops,
  askUser,
  createEmptyState,
  createFileButton,
  createFragment,
  createLoader,
  createSelect,
  h,
  setChildren,
  showToast,
} from "./dom.js";
import { buildTypeEdits, getType, selectVariant, setFiles } from "./forms.js";
import { acceptsPath, formatKey, isTable, listAlternatives } from "./values.js";

const FILE_TYPES = { hazard: undefined, demands: "stripes", inventory: undefined };

/** Return the cards that say how the files under the top-level `keys` were read, or all files if `keys` is null. */
export function createReadings(store, keys, signal) {
  const container = h(".readings");
  let shownState;
  const update = () => {
    const { readings, stage } = store.status;
    if (stage === "checking" || JSON.stringify(readings ?? []) === shownState) return;
    shownState = JSON.stringify(readings ?? []);
    const text = JSON.stringify(keys?.map((key) => store.document.data?.[key]));
    const matches = (readings ?? []).filter(
      ({ source }) => !keys || text.includes(source.split(", ")[0].split(/[\\/]/).at(-1)),
    );
    const createCard = ({ source, kind, lines }) =>
      h(
        ".card.reading",
        {},
        h("h2", {}, source),
        h("p.help", {}, `Read as ${kind}.`),
        h(
          "ul",
          {},
          lines.map((line) => h("li", {}, line)),
        ),
      );
    setChildren(
      container,
      matches.map(createCard),
      !keys && !matches.length && createEmptyState("The study has read no table yet."),
    );
  };
  store.on("status", update, signal);
  update();
  return container;
}

/** Return the card of the input plots `names`, which is drawn again after each check. */
export function createInputCharts(store, names, signal) {
  const container = h(".card.chart");
  const load = createLoader(container);
  let shownCheck;
  const update = () => {
    const { check, stage } = store.status;
    if (stage === "checking" || check === shownCheck) return;
    shownCheck = check;
    load(async () => {
      const { html } = await store.call("render-input-charts", { names }).catch(() => ({}));
      return html && createFragment(html);
    });
  };
  store.on("status", update, signal);
  update();
  return container;
}

export function renderFilesScreen(workspace, signal) {
  const receive = (files) => assignFiles(workspace, files);
  const text = "Drop a file anywhere on the page, or on the field that it is for. It is copied beside the study.";
  return [
    acceptDrops(h(".drop-zone", {}, h("p", {}, text), createFileButton("Browse…", receive)), receive),
    createInputCharts(workspace.store, ["hazard", "demands", "records", "study"], signal),
    createReadings(workspace.store, null, signal),
  ];
}

/** Return the keys of the study that take a file, each with its `schema` and the `edits` that it needs. */
function listFileKeys(schema, data) {
  return Object.entries(schema.properties).flatMap(([section, sectionSchema]) => {
    if (acceptsPath(sectionSchema)) return [{ path: [section], schema: sectionSchema, edits: [] }];
    const table = isTable(data[section]) ? data[section] : null;
    const variants = listAlternatives(sectionSchema).filter((variant) => variant.properties);
    let variant = table && variants.length > 0 && selectVariant(variants, table);
    let edits = [];
    // These sections can become ones that read a file, whatever they are now.
    if (Object.hasOwn(FILE_TYPES, section) && !variant?.properties?.file) {
      variant = variants.find((other) => other.properties.file && getType(other) === FILE_TYPES[section]);
      edits = variant ? buildTypeEdits(variant, table ?? {}, [section]) : [];
    }
    return Object.entries(variant?.properties ?? {})
      .filter(([key, keySchema]) => acceptsPath(keySchema) && (key === "file" || !edits.length))
      .map(([key, keySchema]) => ({ path: [section, key], schema: keySchema, edits }));
  });
}

/** Ask which key `files` are for, copy them beside the study, and show how they were read. */
export async function assignFiles(workspace, files) {
  const { context, schema, screen, store } = workspace;
  if (!files.length || !store.document.data) return;
  const targets = listFileKeys(schema, store.document.data);
  const options = [
    ...targets.map((target) => [target, formatKey(target.path)]),
    [null, "No key: another file names it"],
  ];
  // The first choice is a key that the file is named after, or else the main file of the open screen.
  const getName = ({ path }) => path.findLast((key) => key !== "file" && key !== "files").replace(/s$/, "");
  const tests = [
    (target) => files[0].name.toLowerCase().includes(getName(target)),
    ({ path }) => screen.keys?.includes(path[0]) && path.at(-1) === "file",
    ({ path }) => path.at(-1) === "file",
  ];
  const index = tests.map((test) => targets.findIndex(test)).find((position) => position >= 0) ?? 0;
  let [target] = options[index];
  const select = createSelect(options, index, (choice) => (target = choice), { "aria-label": "Key" });
  const body = [h("p", {}, `Which key of the study is ${files.map((file) => file.name).join(", ")} for?`), select];
  if (
    !(await askUser("Use the file", body, [
      [true, "Use it"],
      [false, "Cancel"],
    ]))
  )
    return;
  if (!target) {
    for (const file of files) await context.upload(file).catch((error) => showToast(error.message));
    return;
  }
  const commit = (edits, commitOptions) => context.commit([...target.edits, ...edits], commitOptions);
  await setFiles({ ...context, commit }, target.schema, target.path, files);
  workspace.revealKey(target.path);
}
