// Reads JSON Schemas, and formats a study's keys and values for fields.

const LABELS = { im: "Intensity measure", redi: "REDi", atc138: "ATC-138", id: "Id", geojson: "GeoJSON" };
const ACRONYM = /\b(csv|edp|im|pga|pml|sa1?|sd[s1]?)\b/g;
const ALL_TYPES = ["boolean", "number", "string", "array", "object"];

/** Whether `value` is a TOML table. The server sends what JSON lacks, such as inf, as {$toml: text}. */
export function isTable(value) {
  return value !== null && typeof value === "object" && !Array.isArray(value) && !("$toml" in value);
}

export function getNested(data, path) {
  return path.reduce((node, key) => node?.[key], data);
}

export function listAlternatives(schema) {
  return schema.anyOf ? schema.anyOf.flatMap(listAlternatives) : [schema];
}

/** Return the JSON types that `schema` accepts. */
export function listTypes(schema) {
  const types = listAlternatives(schema).flatMap((alternative) => {
    if (alternative.enum) return alternative.enum.map((member) => typeof member);
    return alternative.type ? [alternative.type.replace("integer", "number")] : ALL_TYPES;
  });
  return [...new Set(types)];
}

export function acceptsPath(schema) {
  return listAlternatives(schema).some((other) => other.format === "path" || (other.items && acceptsPath(other.items)));
}

export function formatLabel(key) {
  if (typeof key === "number") return `Entry ${key + 1}`;
  // A plugin's name stays as it is spelled.
  if (key.includes("-")) return key;
  return Object.hasOwn(LABELS, key)
    ? LABELS[key]
    : key
        .replaceAll("_", " ")
        .replace(ACRONYM, (word) => word.toUpperCase())
        .replace(/^[a-z](?=[a-z]{2})/, (first) => first.toUpperCase());
}

/** Format `path` as messages do, such as components[2].value for index 1. */
export function formatKey(path) {
  return path.map((part, index) => (typeof part === "number" ? `[${part + 1}]` : index ? `.${part}` : part)).join("");
}

function formatToml(value) {
  if (Array.isArray(value)) return `[${value.map(formatToml).join(", ")}]`;
  if (!isTable(value)) return value?.$toml ?? JSON.stringify(value);
  const pairs = Object.entries(value).map(
    ([key, item]) => `${/^[\w-]+$/.test(key) ? key : JSON.stringify(key)} = ${formatToml(item)}`,
  );
  return `{ ${pairs.join(", ")} }`;
}

/** Return the text that the server reads back as `value` in a field that accepts `types`. */
export function formatField(value, types) {
  if (value === undefined) return "";
  if (typeof value === "string") {
    const isAmbiguous = types.length > 1 && /^\s*([-+]?[\d._e+-]+|true|false|inf|[[{"'].*)\s*$/.test(value);
    return isAmbiguous && !/^\d+-+\d+$/.test(value) ? JSON.stringify(value) : value;
  }
  if (Number.isInteger(value) && Math.abs(value) >= 10_000 && Math.abs(value) < 1e15 && types.join() === "number") {
    // A comma could be read as a decimal mark.
    return String(value).replace(/\B(?=(\d{3})+$)/g, " ");
  }
  const isList = Array.isArray(value) && (value.length > 1 || (value.length && types.join() === "array"));
  if (isList && types.join() === "array" && value.every((item) => /^[a-z][^,;"]*\.\w+$/i.test(item)))
    return value.join(", ");
  return isList && !value.some((item) => typeof item === "object")
    ? value.map(formatToml).join(", ")
    : formatToml(value);
}

/** Format an estimate to three significant figures, as reports do. */
export function formatAmount(value) {
  return value.toLocaleString("en-US", { maximumSignificantDigits: 3 });
}

export function formatPercent(fraction, options = {}) {
  if (fraction && Math.abs(fraction) < 0.001) return options.signDisplay ? "0%" : "<0.1%";
  return fraction.toLocaleString("en-US", {
    style: "percent",
    maximumSignificantDigits: fraction > 0.99 ? 3 : 2,
    ...options,
  });
}
