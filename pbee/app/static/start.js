// The start screen: opens a study of the project, or creates one.

import { callApi, getStudyAddress, uploadFile } from "./api.js";
import {
  acceptDrops,
  createBusyState,
  createButton,
  createEmptyState,
  createErrorList,
  createFileButton,
  createId,
  h,
  setChildren,
} from "./dom.js";
import { LocalForm, showProblems } from "./forms.js";

const CONFIGURATION_NAME = /\.(json|ini)$/i;

export async function showStart(page) {
  setChildren(page, createBusyState("Reading the project…"));
  const project = await callApi("describe-start");
  const panels = {
    "Open a study": createStudyList,
    "Describe a building": createDescriptionPanel,
    "Copy an example": createExampleList,
    "Import from pelicun": createImportPanel,
  };
  const [content, elements] = [h(".card"), new Map()];
  const select = (label) => {
    for (const button of buttons) button.setAttribute("aria-pressed", button.textContent === label);
    if (!elements.has(label)) elements.set(label, panels[label](project));
    setChildren(content, elements.get(label));
  };
  const buttons = Object.keys(panels).map((label) => createButton(label, () => select(label)));
  setChildren(
    page,
    h("header.bar", {}, h("span.brand", {}, "pbee"), h("span.location", {}, project.directory)),
    h(
      "main.start",
      {},
      h("h1", {}, "Earthquake loss assessment"),
      h("p.subtitle", {}, "Open a study of this project, or start a new one."),
      h(".tabs", {}, buttons),
      content,
    ),
  );
  select(project.studies.length ? "Open a study" : "Copy an example");
}

/** Return `stem`, with a number if the project has a directory of that name. */
function chooseDirectory(project, stem) {
  const isTaken = (name) => project.files.some((file) => file.startsWith(`${name}/`));
  let number = 1;
  while (isTaken(number > 1 ? `${stem}-${number}` : stem)) number++;
  return number > 1 ? `${stem}-${number}` : stem;
}

function createTextField(label, help, attributes) {
  const input = h("input", { id: createId(), autocomplete: "off", ...attributes });
  return [
    input,
    h(".field", {}, h("label", { for: input.id }, label), h("", {}, h(".control", {}, input), h("p.help", {}, help))),
  ];
}

/** Create the study that `request` asks for and open it, or show the errors in `form` and `feedback`. */
async function createStudy(request, feedback, form) {
  if (feedback.ariaBusy) return;
  setChildren(feedback, createBusyState("Creating the study…")).ariaBusy = "true";
  try {
    location.href = getStudyAddress((await callApi("create-study", request)).study);
  } catch (error) {
    const problems = form ? showProblems(form.element, error.problems) : error.problems;
    setChildren(feedback, createErrorList({ problems }));
    form?.element.querySelector("[aria-invalid]")?.focus();
  } finally {
    feedback.ariaBusy = null;
  }
}

function createStudyList(project) {
  if (!project.studies.length)
    return createEmptyState("This directory has no study yet. Describe a building, or copy an example.");
  const createItem = ({ path, name, kind }) =>
    h(
      "li",
      {},
      h(
        "a",
        { href: getStudyAddress(path) },
        h("strong", {}, name || path),
        h("span.help", {}, path),
        h("span.tag", {}, kind),
      ),
    );
  return h("ul.choices", {}, project.studies.map(createItem));
}

function createExampleList(project) {
  const feedback = h("");
  const createItem = ({ kind, name }) => {
    const directory = chooseDirectory(project, kind);
    const label = [
      h("strong", {}, name || kind),
      h("span.help", {}, `Copied to ${directory}/`),
      h("span.tag", {}, kind),
    ];
    return h(
      "li",
      {},
      createButton(label, () => createStudy({ source: "example", example: kind, directory }, feedback)),
    );
  };
  return [h("ul.choices", {}, project.examples.map(createItem)), feedback];
}

function createDescriptionPanel(project) {
  const fileList = h(
    "datalist",
    { id: createId() },
    project.files.map((value) => h("option", { value })),
  );
  const [directory, directoryField] = createTextField("Directory", "A new directory of the project.", {
    value: chooseDirectory(project, "my-building"),
  });
  const upload = async (file) => `${directory.value}/inputs/${await uploadFile(`${directory.value}/inputs`, file)}`;
  const form = new LocalForm(project.description, {
    fileList: fileList.id,
    upload,
    mainKeys: ["hazard", "year", "sds", "sd1", "name"],
  });
  const feedback = h("");
  const submit = () =>
    createStudy({ source: "description", directory: directory.value, edits: form.edits }, feedback, form);
  const introduction =
    "A screening study from FEMA P-58's simplified analysis and normative quantities. You can change every derived value afterwards.";
  return [
    h("p", {}, introduction),
    directoryField,
    form.element,
    fileList,
    feedback,
    h(".actions", {}, createButton("Create the study", submit, { class: "primary" })),
  ];
}

function createImportPanel(project) {
  const fileList = h(
    "datalist",
    { id: createId() },
    project.files.filter((file) => CONFIGURATION_NAME.test(file)).map((value) => h("option", { value })),
  );
  const [configuration, configurationField] = createTextField(
    "Configuration",
    "Its path in the project. The study is written beside it.",
    { list: fileList.id },
  );
  const [feedback, allowDropped] = [h(""), h("input", { type: "checkbox" })];
  const directory = chooseDirectory(project, "imported");
  const receive = async (files) => {
    try {
      const names = [];
      for (const file of files) names.push(await uploadFile(directory, file));
      const name = names.find((other) => CONFIGURATION_NAME.test(other));
      if (name) configuration.value = `${directory}/${name}`;
      setChildren(feedback, h("p.help", { role: "status" }, `Copied to ${directory}/: ${names.join(", ")}`));
    } catch (error) {
      setChildren(feedback, createErrorList(error));
    }
  };
  const submit = () =>
    createStudy(
      { source: "import", configuration: configuration.value, allow_dropped: allowDropped.checked },
      feedback,
    );
  return [
    acceptDrops(
      h(
        ".drop-zone",
        {},
        h("p", {}, "Drop a pelicun configuration, or an OpenQuake job.ini, together with the files that it names."),
        createFileButton("Browse…", receive),
      ),
      receive,
    ),
    configurationField,
    fileList,
    h("p", {}, h("label", {}, allowDropped, " Leave out settings that change the result and cannot be converted")),
    feedback,
    h(".actions", {}, createButton("Import", submit, { class: "primary" })),
  ];
}
