// Builds elements. Strings always become text; only `createFragment` takes the server's escaped HTML.

const TOAST_MILLISECONDS = 6000;
let toastTimer,
  idCount = 0;

/** Create an element from "tag.class.class", its attributes or on… listeners, and its children. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value === true ? "" : value);
  }
  return setChildren(element, ...children);
}

/** Replace the children of `element`. Arrays are flattened, and empty values are left out. */
export function setChildren(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function createFragment(html) {
  const element = h(".fragment");
  element.innerHTML = html;
  return element;
}

export function createButton(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

export function createId() {
  return `element-${++idCount}`;
}

/** Create a select of `options`, which are [value, label] pairs. `onchange` receives the chosen value. */
export function createSelect(options, selectedIndex, onchange, attributes = {}) {
  const select = h(
    "select",
    attributes,
    options.map(([, label]) => h("option", {}, label)),
  );
  select.selectedIndex = selectedIndex;
  select.addEventListener("change", () => onchange(options[select.selectedIndex][0]));
  return select;
}

/** Create a line of help, in which `backticks` mark code. */
export function createHelp(text = "", attributes = {}) {
  return h(
    "p.help",
    attributes,
    text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part)),
  );
}

export function createEmptyState(text) {
  return h("p.empty", {}, text);
}

export function createBusyState(text) {
  return h("p.empty", { role: "status" }, h("span.spinner"), text);
}

export function createErrorList(error) {
  const problems = error.problems ?? [{ text: error.message }];
  return h(
    ".errors",
    { role: "alert" },
    problems.map((problem) => h("p.error", {}, problem.text)),
  );
}

export function createErrorState(title, error) {
  return h(
    "main.start",
    {},
    h("h1", {}, title),
    createErrorList(error),
    h("p", {}, h("a", { href: "./" }, "All studies")),
  );
}

export function showToast(text) {
  const toast = document.getElementById("toast");
  toast.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.textContent = ""), TOAST_MILLISECONDS);
}

/** Show a modal dialog, and return the value of the chosen [value, label] pair, or null after Escape. */
export function askUser(title, body, choices) {
  const { promise, resolve } = Promise.withResolvers();
  const headingId = createId();
  const choose = (value) => () => (resolve(value), dialog.close());
  const buttons = choices.map(([value, label]) => createButton(label, choose(value)));
  const onclose = () => (resolve(null), dialog.remove());
  const heading = h("h2", { id: headingId }, title);
  const dialog = h("dialog", { onclose, "aria-labelledby": headingId }, heading, body, h(".actions", {}, buttons));
  document.body.append(dialog);
  dialog.showModal();
  return promise;
}

/** Run `render`, and give the focus back to the element in `container` with the same `data-focus`. */
export function keepFocus(container, render) {
  const active = document.activeElement;
  const key = container.contains(active) ? active.dataset.focus : null;
  render();
  if (key) container.querySelector(`[data-focus="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** Return a function that fills `container` with what `load` returns. A later call supersedes an earlier one. */
export function createLoader(container, busyText) {
  let latestCall = 0;
  return async (load) => {
    const call = ++latestCall;
    if (!container.hasChildNodes() && busyText) setChildren(container, createBusyState(busyText));
    container.setAttribute("aria-busy", "true");
    const content = await load().catch(createErrorList);
    if (call !== latestCall) return;
    container.removeAttribute("aria-busy");
    setChildren(container, content);
  };
}

/** Call `receive` with the files that are dropped on `element`. */
export function acceptDrops(element, receive) {
  const hasFiles = (event) => event.dataTransfer?.types.includes("Files");
  element.addEventListener("dragover", (event) => {
    if (!hasFiles(event) || event.defaultPrevented) return;
    event.preventDefault();
    element.classList.add("drop-target");
  });
  element.addEventListener("dragleave", () => element.classList.remove("drop-target"));
  element.addEventListener("drop", (event) => {
    element.classList.remove("drop-target");
    if (!hasFiles(event) || event.defaultPrevented) return;
    event.preventDefault();
    receive([...event.dataTransfer.files]);
  });
  return element;
}

export function createFileButton(label, receive, attributes = {}) {
  const onchange = () => (receive([...input.files]), (input.value = ""));
  const input = h("input", { type: "file", multiple: true, hidden: true, onchange });
  return [createButton(label, () => input.click(), attributes), input];
}

export function downloadPage(name, html) {
  const href = URL.createObjectURL(new Blob([html], { type: "text/html" }));
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
