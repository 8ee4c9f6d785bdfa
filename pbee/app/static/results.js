// The panel beside every screen: the state of the calculation, and the latest result with the pinned design's.

import { Breakdown } from "./breakdown.js";
import {
  createButton,
  createEmptyState,
  createFragment,
  createLoader,
  downloadPage,
  h,
  keepFocus,
  setChildren,
  showToast,
} from "./dom.js";

const STAGE_LABELS = {
  checking: "Checking the study…",
  estimating: "Estimating…",
  running: "Calculating…",
  invalid: "The study has errors",
  ready: "Ready to run",
  done: "Up to date",
  cancelled: "Cancelled",
  failed: "The calculation failed",
};

export function createResultsPanel(workspace) {
  return new ResultsPanel(workspace).element;
}

class ResultsPanel {
  #label = h("span", { role: "status" });
  #progress = h("progress", { "aria-label": "Progress" });
  #count = h("span.help");
  #messages = h("");
  #qualifier = h("p.qualifier");
  #headlines = h("");
  #chart = h(".chart");
  #breakdown = new Breakdown();
  #warnings = h("");
  #loadChart = createLoader(this.#chart);
  #shown = new Map();

  constructor(workspace) {
    const { store } = (this.workspace = workspace);
    const call = (name, request) => store.call(name, request).catch((error) => showToast(error.message));
    this.cancel = createButton("Cancel", () => call("cancel-run"));
    this.pin = createButton("Pin this design", () => call("set-pinned", { is_pinned: true }), {
      title: "Compare the next designs with this one",
    });
    this.unpin = createButton("Unpin", () => call("set-pinned", { is_pinned: false }));
    this.download = createButton("Download the report", async () => {
      this.download.ariaBusy = "true";
      const report = await call("render-report");
      this.download.ariaBusy = null;
      if (report) downloadPage("report.html", report.html);
    });
    this.actions = h(".actions", {}, this.pin, this.unpin, this.download);
    this.figures = h(".figures", {}, this.#headlines, this.actions, this.#chart, this.#breakdown.element);
    const state = h(
      ".state",
      {},
      h(".state-line", {}, h("h2", {}, "Results"), this.#label, this.#count, this.cancel),
      this.#progress,
    );
    this.element = h(
      "aside.results",
      { "aria-label": "Results" },
      state,
      this.#messages,
      this.#qualifier,
      this.figures,
      this.#warnings,
    );
    store.on("status queue document", () => this.#update());
    this.#update();
  }

  /** Call `render` only if `state` differs from that of the last call under `name`. */
  #renderIfChanged(name, state, render) {
    const text = JSON.stringify(state);
    if (this.#shown.get(name) !== text) keepFocus(this.element, render);
    this.#shown.set(name, text);
  }

  #update() {
    const { store } = this.workspace;
    const { result, pinned, progress, is_requested } = store.status;
    const stage = store.isStatusCurrent ? store.status.stage : "checking";
    const isCurrent = Boolean(store.isStatusCurrent && result?.is_current);
    const isFinal = isCurrent && !result.is_preliminary;
    const isHalted = store.isOffline || store.blocker;
    const isBusy = !isHalted && (Boolean(progress) || stage === "checking");
    const busyLabel = is_requested
      ? `${progress?.label || "Running"}…`
      : isCurrent && stage === "running" && "Refining…";
    this.element.dataset.stage = stage;
    this.#label.textContent = isHalted ? "Not up to date" : busyLabel || STAGE_LABELS[stage];
    this.#count.textContent = isBusy && progress?.seconds >= 2 ? formatProgress(progress) : "";
    this.#progress.style.visibility = isBusy ? "" : "hidden";
    if (isBusy && is_requested && progress?.total)
      Object.assign(this.#progress, { max: progress.total, value: progress.completed });
    else this.#progress.removeAttribute("value");
    this.cancel.hidden = !isBusy || !(is_requested || progress?.seconds >= 2);

    this.#qualifier.textContent =
      result && !isCurrent && !(isBusy && !is_requested)
        ? "These results are of an earlier version of the study."
        : isCurrent && !isFinal
          ? "A first estimate, from fewer realizations."
          : "";
    this.figures.hidden = !result;
    this.figures.classList.toggle("stale", !isCurrent);
    this.pin.hidden = !result?.breakdown;
    this.pin.disabled = !isFinal || pinned?.version === result.version;
    this.unpin.hidden = !pinned;
    this.download.disabled = !isFinal;
    if (stage !== "checking") this.#updateMessages(stage, result);
    if (result)
      this.#renderIfChanged("result", [result.version, pinned?.version], () => this.#renderResult(result, pinned));
  }

  #updateMessages(stage, result) {
    const { problems = [], notices = [], description, saved, warnings } = this.workspace.store.status;
    this.#renderIfChanged(
      "messages",
      [problems, notices, stage === "ready" && description, saved, Boolean(result) || stage],
      () => {
        const createProblem = ({ text, path }) =>
          h(
            "li",
            {},
            createButton(text, () => this.workspace.revealKey(path), { class: "error" }),
          );
        const readyText = `${description ? `This is ${description}. ` : ""}Press Run to calculate it.`;
        setChildren(
          this.#messages,
          problems.length > 0 && h("ul.problems", {}, problems.map(createProblem)),
          notices.map(({ text }) => h("p.notice", {}, `${text}. Press Run only if you trust it.`)),
          stage === "ready" && createEmptyState(readyText),
          !result &&
            ["estimating", "running"].includes(stage) &&
            createEmptyState("The results will appear here. The first calculation after an installation takes longer."),
          saved && h("p.help", {}, `The tables and the report are in ${saved}/`),
        );
      },
    );
    // Until the final result has its warnings, the last ones stay, so that the panel does not jump.
    if (["estimating", "running"].includes(stage) && result) return;
    const html = (result?.is_current && result.warnings) || warnings || "";
    this.#renderIfChanged("warnings", html, () => setChildren(this.#warnings, createFragment(html)));
  }

  #renderResult(result, pinned) {
    const comparison = pinned?.version === result.version ? null : pinned;
    // A first estimate has fewer headlines. The others keep their position until the final result.
    const labels = result.headlines.map(({ label }) => label);
    const pending = result.is_preliminary ? (this.finalLabels ?? []).filter((label) => !labels.includes(label)) : [];
    if (!result.is_preliminary) this.finalLabels = labels;
    const createHeadline = ({ label, value, note }) => {
      const other = comparison?.headlines.find((headline) => headline.label === label);
      return h(
        "",
        {},
        h("dt", {}, label),
        h("dd", {}, value),
        h("dd.note", {}, note),
        other && h("dd.note.pinned", {}, `Pinned: ${other.value}`),
      );
    };
    const headlines = [...result.headlines, ...pending.map((label) => ({ label, value: "…" }))];
    setChildren(
      this.#headlines,
      h("dl.headlines", {}, headlines.map(createHeadline)),
      !result.breakdown && h("p", {}, result.lead),
    );
    this.#breakdown.setData(result.breakdown, comparison?.breakdown);
    this.#loadChart(async () => createFragment((await this.workspace.store.call("render-result-charts")).html));
  }
}

function formatProgress({ completed, total, seconds }) {
  const count = total ? `${completed.toLocaleString("en-US")} of ${total.toLocaleString("en-US")} · ` : "";
  return `${count}${Math.round(seconds)} s`;
}
