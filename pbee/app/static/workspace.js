// The page of an open study: its toolbar, the navigation between screens, and the results beside them.

import { callApi, getStudyAddress, uploadFile } from "./api.js";
import {
  acceptDrops,
  askUser,
  createBusyState,
  createButton,
  createId,
  h,
  keepFocus,
  setChildren,
  showToast,
} from "./dom.js";
import { assignFiles } from "./files.js";
import { showProblems } from "./forms.js";
import { createResultsPanel } from "./results.js";
import { findScreen, listScreens } from "./screens.js";
import { StudyStore } from "./store.js";
import { formatField, formatKey, getNested } from "./values.js";

export async function showWorkspace(page, path) {
  setChildren(page, createBusyState("Opening the study…"));
  const workspace = new Workspace(await StudyStore.open(path));
  await workspace.loadSchema();
  workspace.mount(page);
}

class Workspace {
  schema = null;
  screens = [];
  #kind;
  #screenLifetime = new AbortController();
  #navigation = h("nav", { "aria-label": "Screens" });
  #main = h("main", { tabindex: -1 });
  #fileList = h("datalist", { id: createId() });

  constructor(store) {
    this.store = store;
    /** The context of every form of the study. */
    this.context = {
      fileList: this.#fileList.id,
      getValue: (path) => getNested(store.document.data, path),
      getStudyAddress: (name) => getStudyAddress([store.directory, name].filter(Boolean).join("/")),
      commit: (edits, options) => this.submit({ type: "keys", edits, ...options }),
      upload: async (file) => {
        const name = await uploadFile(store.directory, file);
        if (name !== file.name) showToast(`Another file is named ${file.name}, so this one is stored as ${name}.`);
        this.#loadFileList();
        return name;
      },
    };
  }

  get screen() {
    return this.screens.find((screen) => screen.id === location.hash.slice(1)) ?? this.screens[0];
  }

  submit(change) {
    // After a rejection, the fields must show the file again.
    return this.store.submit(change).catch((error) => (showToast(error.message), this.#renderScreen()));
  }

  async loadSchema() {
    const { kind } = this.store.document;
    if (kind !== this.#kind)
      this.schema = kind && (await callApi("get-schema", { kind }).catch(() => ({ properties: {} })));
    this.#kind = kind;
    this.screens = listScreens(kind, this.schema, this.store.document.data);
  }

  mount(page) {
    const { store } = this;
    const layout = h(".workspace", {}, this.#navigation, this.#main, createResultsPanel(this));
    setChildren(
      page,
      this.#createToolbar(),
      this.#createBanner(),
      acceptDrops(layout, (files) => assignFiles(this, files)),
      this.#fileList,
    );
    addEventListener("hashchange", () => (this.#renderScreen(), this.#main.scrollTo(0, 0)));
    addEventListener("keydown", (event) => this.#handleShortcut(event));
    store.on("replaced", () => this.loadSchema().then(() => this.#renderScreen()));
    // Typing under Text may change which screens there are.
    store.on("document", () => this.screen.id === "text" && this.loadSchema().then(() => this.#showStatus()));
    store.on("status", () => this.#showStatus());
    store.on("notice", (event) => showToast(event.detail));
    store.on("queue", () => this.#resolveConflict());
    this.#renderScreen();
    this.#loadFileList();
    store.start();
  }

  /** Open the screen of the key `path`, and focus its field. */
  revealKey(path) {
    history.pushState(
      null,
      "",
      `#${(findScreen(this.screens, path) ?? this.screens.find(({ id }) => id === "text")).id}`,
    );
    this.#renderScreen();
    const element = this.#main.querySelector(".error")?.closest("[data-key]");
    const exact = this.#main.querySelector(`[data-key="${CSS.escape(formatKey(path))}"]`) ?? element;
    exact?.scrollIntoView({ block: "center" });
    exact?.querySelector("input, select, button")?.focus();
  }

  async startRun() {
    await this.store.waitUntilSaved();
    await this.store.call("start-run").catch((error) => showToast(error.message));
  }

  #renderScreen() {
    this.#screenLifetime.abort();
    this.#screenLifetime = new AbortController();
    const { screen } = this;
    // A screen of the study's keys is built without the pending changes, so it must be built again with them.
    if (screen.keys) for (const change of this.store.pendingChanges.slice(-1)) change.isStructural = true;
    const scrollTop = this.#main.scrollTop;
    keepFocus(this.#main, () =>
      setChildren(this.#main, h("h1", {}, screen.title), screen.render(this, this.#screenLifetime.signal)),
    );
    this.#main.scrollTop = scrollTop;
    this.#main.dataset.screen = screen.id;
    this.#shownStatus = null;
    this.#showStatus();
  }

  #shownStatus = null;

  #showStatus() {
    const { status } = this.store;
    const state = JSON.stringify([status.problems, status.recomputed, this.screens.map(({ id }) => id)]);
    // During a check the earlier errors stay, so that they do not flicker.
    if (state === this.#shownStatus || (status.stage === "checking" && this.#shownStatus)) return;
    this.#shownStatus = state;
    const problems = status.problems ?? [];
    showProblems(this.#main, problems);
    for (const hint of this.#main.querySelectorAll(".recomputed")) hint.remove();
    for (const { path, value } of status.recomputed ?? []) {
      const hint = h(
        "p.recomputed",
        {},
        `In use: ${formatField(value, ["number"])}, derived again from the other keys. Type a value to override it.`,
      );
      this.#main.querySelector(`.field[data-key="${CSS.escape(formatKey(path))}"] .control`)?.after(hint);
    }
    const createLink = (screen) => {
      const count = problems.filter(({ path }) => findScreen(this.screens, path) === screen).length;
      const badge = count > 0 && h("span.badge", { "aria-label": `${count} errors` }, count);
      const attributes = {
        href: `#${screen.id}`,
        "aria-current": screen === this.screen && "page",
        "data-focus": screen.id,
      };
      return h("a", { ...attributes, class: screen.startsGroup && "group-start" }, screen.title, badge);
    };
    keepFocus(this.#navigation, () => setChildren(this.#navigation, this.screens.map(createLink)));
  }

  #createToolbar() {
    const { store } = this;
    const [title, saveState] = [h("strong.title"), h("span.save-state", { role: "status" })];
    const undo = createButton("Undo", () => this.#step("undo"), { title: "Ctrl+Z" });
    const redo = createButton("Redo", () => this.#step("redo"), { title: "Ctrl+Y" });
    const run = createButton("Run", () => this.startRun(), {
      class: "primary",
      title: "Run the study and write its results directory (Ctrl+Enter)",
    });
    const update = () => {
      const name = store.document.data?.name;
      title.textContent = (typeof name === "string" && name) || store.path;
      document.title = `${title.textContent} · pbee`;
      saveState.textContent = !store.pendingChanges.length ? "Saved" : store.blocker ? "Not saved" : "Saving…";
      undo.disabled = !store.document.undo && !store.pendingChanges.length;
      redo.disabled = !store.document.redo;
    };
    store.on("document queue", update);
    update();
    const brand = h("a.brand", { href: "./", title: "All studies" }, "pbee");
    return h(
      "header.bar",
      {},
      brand,
      title,
      h("span.location", {}, store.path),
      saveState,
      h(".actions", {}, undo, redo, run),
    );
  }

  #createBanner() {
    const { store } = this;
    const banner = h(".banner", { role: "alert" });
    let shownMessage = "";
    store.on("status queue", () => {
      const isOffline = store.isOffline || store.blocker?.isOffline;
      const offlineMessage =
        "The server has stopped. Start pbee app again and open the address that it prints. This browser keeps your edits until then.";
      const message = isOffline
        ? offlineMessage
        : store.blocker
          ? `Your last edit is not saved. ${store.blocker.message}`
          : "";
      if (message === shownMessage) return;
      const retryLabel = store.blocker?.status === 409 ? "Apply my edit" : "Try again";
      const actions = !isOffline && [
        createButton(retryLabel, () => store.retry()),
        createButton("Discard my edit", () => store.discard()),
      ];
      setChildren(banner, (shownMessage = message) && [h("span", {}, message), actions]);
    });
    return banner;
  }

  #askedBlocker = null;

  async #resolveConflict() {
    const { store } = this;
    if (store.blocker?.status !== 409 || store.blocker === this.#askedBlocker) return;
    this.#askedBlocker = store.blocker;
    const replacesText = store.pendingChanges.some((change) => change.type === "text");
    const effect = replacesText
      ? "Your text would replace the whole file, and Undo would bring it back."
      : "Your edit can be applied to the new file, whose other changes stay.";
    const body = h(
      "p",
      {},
      `Another program or page saved ${store.path}, so your last edit is not saved yet. ${effect}`,
    );
    // The dialog takes the focus while the user may be typing, so a space or Enter must choose nothing.
    body.tabIndex = -1;
    body.autofocus = true;
    const choices = [
      ["retry", replacesText ? "Overwrite with my text" : "Apply my edit"],
      ["discard", "Discard my edit"],
    ];
    const choice = await askUser("The file changed on disk", body, choices);
    if (choice) await store[choice]();
  }

  #step(type) {
    this.submit({ type, isStructural: true });
  }

  #handleShortcut(event) {
    if (!(event.ctrlKey || event.metaKey) || event.altKey || document.querySelector("dialog")) return;
    // Fields that are no part of the study keep the browser's own undo.
    const hasOwnUndo = event.target.closest?.("textarea, .local");
    const actions = {
      z: !hasOwnUndo && (() => this.#step(event.shiftKey ? "redo" : "undo")),
      y: !hasOwnUndo && (() => this.#step("redo")),
      s: () => showToast("Every edit is saved to the study's file at once."),
      enter: () => this.startRun(),
    };
    const action = actions[event.key.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    // A grid's cell commits its text when it changes.
    document.activeElement.dispatchEvent(new Event("commit"));
    action();
  }

  async #loadFileList() {
    const { files } = await this.store.call("list-files");
    setChildren(
      this.#fileList,
      files.map((value) => h("option", { value })),
    );
  }
}
