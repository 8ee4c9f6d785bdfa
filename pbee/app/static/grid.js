// The grid of a study's components: a row for each component and direction, and a column for each story.

import {
  askUser,
  createButton,
  createEmptyState,
  createErrorList,
  createSelect,
  h,
  keepFocus,
  setChildren,
} from "./dom.js";
import { formatField } from "./values.js";

const DIRECTIONS = [
  ["1", "1"],
  ["2", "2"],
  ["[1, 2]", "1 and 2"],
  ["0", "None"],
];
const LOCATION_TYPES = ["number", "string", "array"];
const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], Enter: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
// The last rows of each study, which are shown while the present ones load.
let cachedGrid = null;

export function createGrid(workspace, signal) {
  return new Grid(workspace, signal).element;
}

class Grid {
  #own = h("");
  #inventory = h("");
  #feedback = h("");
  #problems = h(".errors");
  #shownInventory;
  #latestLoad = 0;

  constructor(workspace, signal) {
    this.store = workspace.store;
    const help =
      "Each amount is for one story and one direction. Paste a block of cells from a spreadsheet into any amount.";
    const actions = [
      h("a.button", { href: "#library" }, "Add from the library"),
      createButton("Paste a table", () => this.#pasteTable()),
    ];
    const header = h(
      "header",
      {},
      h("", {}, h("h2", {}, "Quantities"), h("p.help", {}, help)),
      h(".actions", {}, actions),
    );
    this.element = h(".card", {}, header, this.#feedback, this.#own, this.#problems, this.#inventory);
    this.store.on("document", () => this.#load(), signal);
    this.store.on("status", () => this.#showStatus(), signal);
    addEventListener("pagehide", () => document.activeElement.dispatchEvent(new Event("commit")), { signal });
    if (cachedGrid) this.#render(cachedGrid);
    this.#load();
    this.#showStatus();
  }

  async #load() {
    const load = ++this.#latestLoad;
    const grid = await this.store.call("describe-grid").catch(() => null);
    if (!grid || load !== this.#latestLoad || this.store.pendingChanges.length) return;
    // Text that the user is typing must survive the answer to an earlier edit.
    const active = document.activeElement;
    const typed = this.#own.contains(active) &&
      active.matches("input") && {
        text: active.value,
        isDirty: active.isDirty(),
        range: [active.selectionStart, active.selectionEnd],
      };
    const scrollLeft = this.#own.firstChild?.scrollLeft ?? 0;
    if (typed) active.isDiscarded = true;
    keepFocus(this.#own, () => this.#render((cachedGrid = grid)));
    this.#own.firstChild.scrollLeft = scrollLeft;
    if (!typed || !this.#own.contains(document.activeElement)) return;
    if (typed.isDirty) document.activeElement.value = typed.text;
    if (document.activeElement.value === typed.text) document.activeElement.setSelectionRange(...typed.range);
  }

  #render(grid) {
    this.grid = grid;
    const hasInventory = this.store.document.data?.inventory;
    const empty = createEmptyState(
      hasInventory
        ? "The study lists no component of its own beside its inventory."
        : "No component yet. Add one from the library, or paste a table.",
    );
    setChildren(
      this.#own,
      grid.rows.length
        ? createTable(
            grid.stories,
            grid.rows.map((row, index) => this.#createRow(row, index)),
          )
        : empty,
    );
    this.#showProblems();
  }

  #createRow(row, index) {
    const name = row.name ?? String(row.keys.id ?? "No id");
    const cell = { row: index, id: row.keys.id };
    const createInput = (label, value, accepts, target, placeholder) =>
      this.#createInput({ ...cell, ...target }, formatField(value, accepts), {
        "aria-label": `${name}, ${label}`,
        placeholder,
      });
    const createKeyInput = (key, accepts, placeholder) =>
      createInput(key, row.keys[key], accepts, { key, accepts }, placeholder);
    const directions = formatField(row.keys.directions ?? 1, []).replace(/^1, 2$/, "[1, 2]");
    const options = DIRECTIONS.some(([text]) => text === directions)
      ? DIRECTIONS
      : [[directions, directions], ...DIRECTIONS];
    const setDirections = (text) => this.#submit([{ ...cell, key: "directions", text, accepts: LOCATION_TYPES }]);
    const select = createSelect(
      options,
      options.findIndex(([text]) => text === directions),
      setDirections,
      { "aria-label": `${name}, directions`, "data-focus": `${index} directions` },
    );
    const amounts = row.amounts
      ? listStories(this.grid.stories).map((story) =>
          h("td.amount", {}, createInput(formatStory(story, this.grid.stories), row.amounts[story], [], { story })),
        )
      : h(
          "td.whole-entry",
          { colspan: this.grid.stories + 1 },
          createKeyInput(row.amount_key, ["number"]),
          row.amount_key === "value_share" ? " of the total, on " : " on stories ",
          createKeyInput("stories", LOCATION_TYPES),
        );
    const unit =
      row.amount_key === "quantity" ? createKeyInput("unit", ["string"], row.unit) : h("span.help", {}, "value");
    const dispersion = createKeyInput("quantity_cov" in row.keys ? "quantity_cov" : "quantity_beta", ["number"], "0");
    const remove = createButton("×", () => this.#submit([cell]), {
      class: "quiet",
      "aria-label": `Remove ${name}`,
      title: "Remove",
    });
    const cells = [select, unit, amounts, createKeyInput("blocks", ["number"], "1"), dispersion, remove];
    return h(
      "tr",
      {},
      createNameCell(row),
      cells.flat().map((content) => (content.matches("td") ? content : h("td", {}, content))),
    );
  }

  #createInput(cell, text, attributes) {
    const input = h("input", {
      value: text,
      autocomplete: "off",
      "data-focus": `${cell.row} ${cell.story ?? cell.key}`,
      ...attributes,
    });
    let committedText = text;
    input.isDirty = () => input.value !== committedText;
    const commit = () => {
      if (!input.isDirty() || input.isDiscarded) return;
      committedText = input.value;
      this.#submit([{ ...cell, text: input.value }], input);
    };
    for (const type of ["blur", "commit"]) input.addEventListener(type, commit);
    input.addEventListener("focus", () => input.select());
    input.addEventListener("keydown", (event) => {
      if (event.key === "Escape") input.value = committedText;
      if (event.key === "Enter" && !event.ctrlKey) commit();
      moveFocus(event);
    });
    if (cell.story) input.addEventListener("paste", (event) => this.#pasteBlock(event, cell));
    return input;
  }

  #pasteBlock(event, start) {
    const text = event.clipboardData.getData("text/plain").replace(/\r?\n$/, "");
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    const lines = text.split(/\r?\n/).map((line) => line.split("\t"));
    const width = Math.max(...lines.map((line) => line.length));
    const [rowCount, columnCount] = [this.grid.rows.length - start.row, this.grid.stories + 2 - start.story];
    if (lines.length > rowCount || width > columnCount) {
      const message = `The block has ${lines.length} × ${width} cells, but only ${rowCount} × ${columnCount} lie from here on, so nothing was entered.`;
      return setChildren(this.#feedback, createErrorList({ message }));
    }
    const createCell = (row, story, cellText) => ({ row, id: this.grid.rows[row].keys.id, story, text: cellText });
    this.#submit(
      lines.flatMap((line, down) =>
        line.map((cellText, right) => createCell(start.row + down, start.story + right, cellText)),
      ),
    );
  }

  async #submit(cells, input) {
    try {
      await this.store.submit({ type: "grid", cells });
      this.#feedback.replaceChildren();
    } catch (error) {
      setChildren(this.#feedback, createErrorList(error));
      input?.setAttribute("aria-invalid", "true");
    }
  }

  async #pasteTable(text = "", error = null) {
    const area = h(
      "textarea.source",
      {
        "aria-label": "Table",
        rows: 10,
        wrap: "off",
        placeholder: "id\tstories\tdirections\tquantity\tunit\nfema-p58:C1011.001a\tall\t1\t500\tft",
      },
      text,
    );
    const help = h(
      "p",
      {},
      "Copy a table with its headings from a spreadsheet. It has an inventory's columns: id, stories, directions, and quantity and unit, or value.",
    );
    if (
      !(await askUser(
        "Paste a table",
        [help, area, error && createErrorList(error)],
        [
          [true, "Add the rows"],
          [false, "Cancel"],
        ],
      ))
    )
      return;
    await this.store
      .submit({ type: "paste-components", text: area.value })
      .catch((failure) => this.#pasteTable(area.value, failure));
  }

  #showProblems() {
    const { problems = [], stage } = this.store.status;
    if (stage === "checking") return;
    const matches = new Set(problems.filter(({ path }) => path[0] === "components"));
    const createErrors = (list) => list.map(({ text }) => h("p.error", {}, text));
    for (const element of this.#own.querySelectorAll(".error-row")) element.remove();
    this.#own.querySelectorAll("tbody tr").forEach((element, index) => {
      const own = [...matches].filter(
        (problem) => this.grid.rows[index].indices.includes(problem.path[1]) && matches.delete(problem),
      );
      element.classList.toggle("invalid", own.length > 0);
      if (own.length)
        element.after(h("tr.error-row", {}, h("td", { colspan: this.grid.stories + 7 }, createErrors(own))));
    });
    setChildren(this.#problems, createErrors([...matches]));
  }

  #showStatus() {
    const { inventory, stage } = this.store.status;
    this.#showProblems();
    if (stage === "checking" || JSON.stringify(inventory) === this.#shownInventory) return;
    this.#shownInventory = JSON.stringify(inventory);
    if (!inventory?.count) return this.#inventory.replaceChildren();
    const copy = () =>
      this.store
        .submit({ type: "copy-inventory", isStructural: true })
        .catch((error) => setChildren(this.#feedback, createErrorList(error)));
    const limit =
      inventory.count > inventory.rows.length
        ? ` These are the first ${inventory.rows.length} of ${inventory.count} rows.`
        : "";
    const help = h(
      "p.help",
      {},
      `To edit these rows here, copy them into the study. They then no longer follow their file or generator.${limit}`,
    );
    const header = h(
      "header",
      {},
      h("", {}, h("h3", {}, "From the inventory"), help),
      h(".actions", {}, createButton("Copy into the study", copy)),
    );
    setChildren(
      this.#inventory,
      header,
      createTable(
        inventory.stories,
        inventory.rows.map((row) => createReadOnlyRow(row, inventory.stories)),
      ),
    );
  }
}

function listStories(storyCount) {
  return Array.from({ length: storyCount + 1 }, (_, index) => index + 1);
}

function formatStory(story, storyCount) {
  return story > storyCount ? "roof" : `story ${story}`;
}

function createTable(storyCount, rows) {
  const stories = listStories(storyCount).map((story) => (story > storyCount ? "Roof" : String(story)));
  const createHeading = (label) =>
    h("th", { scope: "col", class: !["Component", "Direction", "Unit"].includes(label) && "number" }, label);
  const headings = ["Component", "Direction", "Unit", ...stories, "Blocks", "Dispersion"].map(createHeading);
  return h(".sheet", {}, h("table", {}, h("thead", {}, h("tr", {}, headings, h("td"))), h("tbody", {}, rows)));
}

function createNameCell(row) {
  const id = row.id ?? String(row.keys.id ?? "");
  const link = h(
    "a",
    { href: "#library", tabindex: -1, onclick: () => sessionStorage.setItem("component", id) },
    row.name ?? "Unknown component",
  );
  return h("th", { scope: "row" }, link, h("span.help", { title: id }, id));
}

function createReadOnlyRow(row, storyCount) {
  const { keys } = row;
  const formatNumber = (value) => value?.toLocaleString("en-US", { maximumSignificantDigits: 4 });
  const amounts = row.amounts
    ? listStories(storyCount).map((story) => h("td.number", {}, formatNumber(row.amounts[story])))
    : h(
        "td",
        { colspan: storyCount + 1 },
        `${formatNumber(keys.quantity)}, worth ${formatNumber(keys.value)}, on stories ${keys.stories}`,
      );
  const numbers = [keys.blocks ?? 1, keys.quantity_beta ?? keys.quantity_cov ?? 0].map((value) =>
    h("td.number", {}, formatNumber(value)),
  );
  return h(
    "tr",
    {},
    createNameCell(row),
    h("td", {}, keys.directions || "None"),
    h("td", {}, keys.unit ?? "value"),
    amounts,
    numbers,
    h("td"),
  );
}

/** Move between cells as a spreadsheet does. Left and right leave a cell only at the end of its text. */
function moveFocus(event) {
  const input = event.target;
  const [down, right] = MOVES[event.key] ?? [];
  const isAtEdge = right > 0 ? input.selectionEnd === input.value.length : input.selectionStart === 0;
  if (down === undefined || event.ctrlKey || event.shiftKey || (right && !isAtEdge)) return;
  const row = input.closest("tr");
  const inputs = [...row.querySelectorAll("input")];
  const rows = [...row.parentElement.querySelectorAll("tr:not(.error-row)")];
  const nextRow = rows[rows.indexOf(row) + down];
  const column = input.dataset.focus.split(" ")[1];
  const target = right
    ? inputs[inputs.indexOf(input) + right]
    : (nextRow?.querySelector(`[data-focus$=" ${column}"]`) ?? nextRow?.querySelector("input"));
  event.preventDefault();
  target?.focus();
}
