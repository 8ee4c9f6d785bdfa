// Builds forms from the JSON Schema of options classes, so every plugin has one.
//
// A form's `context` has `commit(edits, {group, isStructural})`, `getValue(path)`, `upload(file)`, the id
// `fileList` of a datalist, and optionally `getStudyAddress(name)` and the `mainKeys` that are never folded.
// An edit has a `path`, and a `value` or a field's `text`. Only the server parses and validates them.

import {
  acceptDrops,
  createButton,
  createFileButton,
  createHelp,
  createId,
  createSelect,
  h,
  keepFocus,
  setChildren,
  showToast,
} from "./dom.js";
import {
  acceptsPath,
  formatField,
  formatKey,
  formatLabel,
  getNested,
  isTable,
  listAlternatives,
  listTypes,
} from "./values.js";

const MAX_UNFOLDED_FIELDS = 5;
const openFolds = new Set();

/** Create the field, or the group of fields, of the `value` at `path`. */
export function createEntry(context, schema, value, path, isRequired = false) {
  const alternatives = listAlternatives(schema);
  const tables = alternatives.filter((alternative) => alternative.type === "object");
  const items = alternatives.find((alternative) => alternative.type === "array")?.items ?? {};
  const isTableList = Array.isArray(value)
    ? value.some(isTable)
    : value === undefined && listTypes(schema).join() === "array";
  if (isTable(value))
    return createGroup(
      context,
      schema,
      tables.length ? tables : [{ additionalProperties: {} }],
      value,
      path,
      isRequired,
    );
  if (isTableList && (value?.length || isSectionSchema(items)))
    return createList(context, schema, items, value ?? [], path);
  if (isSectionSchema(schema) && (value === undefined || typeof value === "boolean"))
    return createAbsentGroup(context, schema, tables, value, path);
  return createField(context, schema, value, path, isRequired);
}

/** Whether `schema` takes a table, and else only true, false or a list of tables. */
function isSectionSchema(schema) {
  const isSectionPart = (other) =>
    ["object", "boolean"].includes(other.type) || (other.type === "array" && isSectionSchema(other.items));
  return listTypes(schema).includes("object") && listAlternatives(schema).every(isSectionPart);
}

/** Create the entries of `table`: those that are required or set, and then the others in a fold. */
export function createEntries(context, schema, table, path, omittedKeys = []) {
  const properties = schema.properties ?? {};
  const keys = [...new Set([...Object.keys(properties), ...Object.keys(table)])].filter(
    (key) => !omittedKeys.includes(key),
  );
  const isMain = (key) =>
    schema.required?.includes(key) || Object.hasOwn(table, key) || (!path.length && context.mainKeys?.includes(key));
  const create = (key) => {
    const keySchema = Object.hasOwn(properties, key) ? properties[key] : schema.additionalProperties || {};
    return createEntry(
      context,
      keySchema,
      Object.hasOwn(table, key) ? table[key] : undefined,
      [...path, key],
      schema.required?.includes(key),
    );
  };
  const adder = schema.additionalProperties && createKeyAdder(context, schema.additionalProperties, table, path);
  const otherKeys = keys.filter((key) => !isMain(key));
  const hasOnlySections = otherKeys.every((key) => isSectionSchema(properties[key]));
  if (hasOnlySections || keys.length <= MAX_UNFOLDED_FIELDS || otherKeys.length < 2) return [keys.map(create), adder];
  const key = formatKey(path);
  const ontoggle = () => (fold.open ? openFolds.add(key) : openFolds.delete(key));
  const summary = h("summary", { "data-focus": `${key} more` }, `More options (${otherKeys.length})`);
  const fold = h("details.more", { open: openFolds.has(key), ontoggle }, summary, otherKeys.map(create));
  return [keys.filter(isMain).map(create), fold, adder];
}

function commitStructure(context, edits) {
  return context.commit(edits, { isStructural: true });
}

function createFrame(schema, path, actions, ...children) {
  const headingId = createId();
  const heading = h(path.length > 1 ? "h3" : "h2", { id: headingId }, formatLabel(path.at(-1)));
  const header = h("header", {}, h("", {}, heading, createHelp(schema.description)), h(".actions", {}, actions));
  const attributes = { role: "group", "aria-labelledby": headingId, "data-key": formatKey(path) };
  return h(path.length > 1 ? ".group" : ".card", attributes, header, h(".errors"), children);
}

function createAction(context, label, path, edits) {
  const attributes = {
    class: "quiet",
    "aria-label": `${label} ${formatKey(path)}`,
    "data-focus": `${formatKey(path)} action`,
  };
  return createButton(label, () => commitStructure(context, edits), attributes);
}

/** Whether a table only holds optional tables, as [consequences] does, so that it needs no adding itself. */
function isContainer(tables) {
  const properties = Object.values(tables[0].properties ?? {});
  return tables.length === 1 && properties.length && !tables[0].required && properties.every(isSectionSchema);
}

function createAbsentGroup(context, schema, tables, value, path) {
  if (isContainer(tables)) return createGroup(context, schema, tables, {}, path, true);
  const type = tables[0].required?.includes("type") ? { type: tables[0].properties.type.enum[0] } : {};
  const toggle =
    value === false
      ? createAction(context, "Turn on", path, [{ path }])
      : createAction(context, "Turn off", path, [{ path, value: false }]);
  const hasSwitch = listTypes(schema).includes("boolean");
  const hasOptions = !hasSwitch || Object.keys(tables[0].properties ?? {}).length > 0;
  const add =
    value !== false &&
    hasOptions &&
    createAction(context, hasSwitch ? "Set options" : "Add", path, [{ path, value: type }]);
  const frame = createFrame(schema, path, [add, hasSwitch && toggle]);
  frame.classList.add("absent");
  return frame;
}

function createGroup(context, schema, tables, table, path, isRequired) {
  const variant = selectVariant(tables, table);
  const hasTypes = tables.some((other) => other.properties?.type?.enum?.length === 1);
  const entries = createEntries(context, variant, table, path, hasTypes ? ["type"] : []);
  const removal = !isRequired && !isContainer(tables) && createAction(context, "Remove", path, [{ path }]);
  return createFrame(
    schema,
    path,
    removal,
    hasTypes && createTypeField(context, tables, variant, table, path),
    entries,
  );
}

export function getType(variant) {
  return variant.properties?.type?.enum?.[0];
}

/** Return the alternative that `table.type` names, or else the one with no type that knows most of its keys. */
export function selectVariant(tables, table) {
  const named = tables.find(
    (variant) => table.type && getType(variant)?.toLowerCase() === String(table.type).toLowerCase(),
  );
  const countKnownKeys = (variant) => Object.keys(table).filter((key) => variant.properties?.[key]).length;
  const untyped = tables.filter((variant) => !variant.required?.includes("type"));
  return (
    named ??
    untyped.toSorted((first, second) => countKnownKeys(second) - countKnownKeys(first))[0] ?? { properties: {} }
  );
}

/** Return the edits that make `table` one of `variant`: they set its type, and remove the keys that this lacks. */
export function buildTypeEdits(variant, table, path) {
  const unknownKeys = Object.keys(table).filter((key) => key !== "type" && !variant.properties[key]);
  return [
    { path: [...path, "type"], value: getType(variant) },
    ...unknownKeys.map((key) => ({ path: [...path, key] })),
  ];
}

function createTypeField(context, tables, variant, table, path) {
  const describe = (other) => getType(other) ?? (other.required ? `From ${other.required.join(" and ")}` : "None");
  const options = tables.map((other) => [other, describe(other)]);
  const isUnknown = !tables.includes(variant) || (table.type !== undefined && !getType(variant));
  if (isUnknown) options.unshift([null, String(table.type ?? "Choose…")]);
  const changeType = (other) =>
    other && commitStructure(context, buildTypeEdits(other, context.getValue(path) ?? {}, path));
  const select = createSelect(options, isUnknown ? 0 : tables.indexOf(variant), changeType);
  return createRow([...path, "type"], variant.properties.type?.description, select);
}

function createList(context, schema, itemSchema, items, path) {
  const add = createAction(context, "Add", path, [{ path: [...path, items.length], value: {} }]);
  const setEmpty =
    !items.length && path.length > 1 && createAction(context, "Set to none", path, [{ path, value: [] }]);
  const frame = createFrame(
    schema,
    path,
    [add, setEmpty],
    items.map((item, index) => createEntry(context, itemSchema, item, [...path, index])),
  );
  frame.classList.toggle("absent", !items.length);
  return frame;
}

function createKeyAdder(context, valueSchema, table, path) {
  const input = h("input", {
    placeholder: "New key",
    "aria-label": `New key of ${formatKey(path)}`,
    "data-focus": `${formatKey(path)} new`,
  });
  const onsubmit = (event) => {
    event.preventDefault();
    const key = input.value.trim();
    if (key && !Object.hasOwn(table, key))
      commitStructure(context, [{ path: [...path, key], value: listTypes(valueSchema).join() === "object" ? {} : "" }]);
  };
  return h("form.key-adder", { onsubmit }, input, h("button", {}, "Add key"));
}

function createRow(path, help, control, { isRequired, extras } = {}) {
  const [id, key] = [createId(), formatKey(path)];
  Object.assign(control, { id, name: key, required: Boolean(isRequired) });
  control.dataset.focus = key;
  control.setAttribute("aria-describedby", `${id}-errors ${id}-help`);
  const label = h(
    "label",
    { for: id },
    formatLabel(path.at(-1)),
    isRequired && h("span.required", { "aria-hidden": "true" }, " *"),
  );
  const details = [h(".errors", { id: `${id}-errors` }), createHelp(help, { id: `${id}-help` })];
  return h(".field", { "data-key": key }, label, h("", {}, h(".control", {}, control, extras), details));
}

function createField(context, schema, value, path, isRequired) {
  const alternatives = listAlternatives(schema);
  const choices = alternatives.flatMap(
    (alternative) => alternative.enum ?? (alternative.type === "boolean" ? [true, false] : []),
  );
  const formatChoice = (choice) =>
    typeof choice === "boolean" ? (choice ? "Yes" : "No") : formatField(choice, ["string"]);
  if (alternatives.every((alternative) => alternative.enum || alternative.type === "boolean")) {
    const unsetLabel = isRequired
      ? "Choose…"
      : schema.default === undefined
        ? "Default"
        : `Default: ${formatChoice(schema.default)}`;
    const values = [...new Set([undefined, ...choices, value])];
    const options = values.map((choice) => [choice, choice === undefined ? unsetLabel : formatChoice(choice)]);
    const select = createSelect(options, values.indexOf(value), (choice) =>
      context.commit([{ path, value: choice }], {}),
    );
    return createRow(path, schema.description, select, { isRequired });
  }
  const accepts = listTypes(schema);
  const input = h("input", {
    value: formatField(value, accepts),
    placeholder: formatField(schema.default, accepts),
    autocomplete: "off",
    spellcheck: "false",
  });
  // The keystrokes between two moves of the focus are one step of undo.
  let group = crypto.randomUUID();
  input.addEventListener("blur", () => (group = crypto.randomUUID()));
  input.addEventListener("input", () => context.commit([{ path, text: input.value, accepts }], { group }));
  const extras = [];
  if (choices.length) {
    extras.push(
      h(
        "datalist",
        { id: createId() },
        choices.map((choice) => h("option", { value: choice })),
      ),
    );
    input.setAttribute("list", extras[0].id);
  }
  if (alternatives.some((alternative) => alternative.properties))
    extras.push(createAction(context, "Use a table", path, [{ path, value: {} }]));
  if (!acceptsPath(schema)) return createRow(path, schema.description, input, { isRequired, extras });
  const receive = (files) => setFiles(context, schema, path, files);
  input.setAttribute("list", context.fileList);
  input.placeholder ||= "Drop a file here";
  extras.push(createFileButton("Browse…", receive, { "aria-label": `Browse for ${formatKey(path)}` }));
  if (["template", "study"].includes(path.at(-1)) && typeof value === "string" && context.getStudyAddress)
    extras.push(h("a.button", { href: context.getStudyAddress(value) }, "Open"));
  return acceptDrops(createRow(path, schema.description, input, { isRequired, extras }), receive);
}

/** Upload `files`, and name them at `path`. A key that only takes a list keeps its other files. */
export async function setFiles(context, schema, path, files) {
  try {
    const [names, types] = [[], listTypes(schema)];
    for (const file of files) names.push(await context.upload(file));
    const list = types.includes("string") ? names : [...new Set([...[context.getValue(path) ?? []].flat(), ...names])];
    // Of several files for one key, the first names the others, as an exposure's XML does.
    const isList = types.includes("array") && (names.length > 1 || !types.includes("string"));
    if (names.length) await commitStructure(context, [{ path, value: isList ? list : names[0] }]);
  } catch (error) {
    showToast(error.message);
  }
}

/** Show each problem at the deepest element of `container` on its path. Return those that have none. */
export function showProblems(container, problems) {
  for (const errors of container.querySelectorAll("[data-key] .errors")) errors.replaceChildren();
  for (const control of container.querySelectorAll("[data-key] [aria-invalid]"))
    control.removeAttribute("aria-invalid");
  return problems.filter(({ path, text }) => {
    const keys = path.map((_, index) => formatKey(path.slice(0, path.length - index)));
    const element = keys.map((key) => container.querySelector(`[data-key="${CSS.escape(key)}"]`)).find(Boolean);
    if (!element) return true;
    element.querySelector(".errors").append(h("p.error", {}, text));
    if (element.matches(".field")) element.querySelector("input, select").setAttribute("aria-invalid", "true");
    for (let fold = element.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    return false;
  });
}

/** A form whose values belong to no study. The server gets its `edits` with the request that uses them. */
export class LocalForm {
  element = h(".form");
  edits = [];
  #data = {};

  constructor(schema, context = {}) {
    this.schema = schema;
    this.context = {
      ...context,
      getValue: (path) => getNested(this.#data, path),
      commit: (edits, options) => this.#commit(edits, options),
    };
    this.#render();
  }

  #commit(edits, { isStructural }) {
    for (const edit of edits) {
      this.edits.push(edit);
      const parent = edit.path
        .slice(0, -1)
        .reduce((node, key, index) => (node[key] ??= typeof edit.path[index + 1] === "number" ? [] : {}), this.#data);
      const value =
        edit.text === undefined ? structuredClone(edit.value) : edit.text ? { $toml: edit.text } : undefined;
      if (value !== undefined) parent[edit.path.at(-1)] = value;
      else if (Array.isArray(parent)) parent.splice(edit.path.at(-1), 1);
      else delete parent[edit.path.at(-1)];
    }
    if (isStructural) this.#render();
  }

  #render() {
    keepFocus(this.element, () => setChildren(this.element, createEntries(this.context, this.schema, this.#data, [])));
  }
}
