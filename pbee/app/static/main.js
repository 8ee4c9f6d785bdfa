// Opens the study that the address names, or else the start screen.

import { createErrorState } from "./dom.js";
import { showStart } from "./start.js";
import { showWorkspace } from "./workspace.js";

const page = document.getElementById("page");
const study = new URLSearchParams(location.search).get("study");

// A file that misses a drop target must not replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer?.types.includes("Files") && event.preventDefault());
}

try {
  await (study ? showWorkspace(page, study) : showStart(page));
} catch (error) {
  page.replaceChildren(createErrorState(study ? "This study cannot be opened" : "The project cannot be read", error));
}
