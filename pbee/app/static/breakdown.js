// A building's loss by cause, story and component, as bars that open into their parts.

import { createButton, createEmptyState, h, keepFocus, setChildren } from "./dom.js";
import { formatAmount, formatLabel, formatPercent } from "./values.js";

const VIEWS = { cause: "Cause", story: "Story", component: "Component" };
const MAX_BARS = 12;

export class Breakdown {
  element = h("section.breakdown");
  #view = "cause";
  /** The story or component whose parts are shown, as {dimension, key}. */
  #filter = null;
  #showsAll = false;

  /** Show `data`, with the bars of the pinned design if `pinned` is in the same terms. */
  setData(data, pinned) {
    Object.assign(this, { data, pinned: pinned?.title === data?.title && pinned?.unit === data?.unit ? pinned : null });
    this.#render();
  }

  #select(view, filter = null) {
    [this.#view, this.#filter, this.#showsAll] = [view, filter, false];
    this.#render();
    if (!this.element.contains(document.activeElement))
      this.element.querySelector(filter ? ".back" : "[aria-pressed=true]").focus();
  }

  /** Return the mean of each bar of the present view in `data`, by its key. */
  #sumParts(data) {
    if (this.#view === "cause") return new Map(Object.entries(data.causes));
    const sums = new Map();
    for (const repair of data.repairs) {
      if (!this.#filter || repair[this.#filter.dimension] === this.#filter.key)
        sums.set(repair[this.#view], (sums.get(repair[this.#view]) ?? 0) + repair.mean);
    }
    return sums;
  }

  #formatKey(dimension, key) {
    if (dimension === "story") return key > this.data.stories ? "Roof" : `Story ${key}`;
    return dimension === "cause" ? formatLabel(key) : (this.data.names[key] ?? this.pinned?.names[key] ?? key);
  }

  #render() {
    if (!this.data) return this.element.replaceChildren();
    const filter = this.#filter;
    const activeView = filter?.dimension ?? this.#view;
    const tabs = Object.entries(VIEWS).map(([view, label]) =>
      createButton(label, () => this.#select(view), {
        "aria-pressed": String(view === activeView),
        "data-focus": view,
      }),
    );
    const back =
      filter &&
      createButton(`← ${this.#formatKey(filter.dimension, filter.key)}`, () => this.#select(filter.dimension), {
        class: "quiet back",
        "data-focus": "back",
      });
    const caption = this.#view === "cause" ? "" : "Repairs only, as fractions of the whole loss.";
    const heading = h("h3", {}, `${this.data.title}${this.data.unit ? ` [${this.data.unit}]` : ""}, by`);
    keepFocus(this.element, () =>
      setChildren(this.element, heading, h(".tabs", {}, tabs), back, this.#createBars(), h("p.help", {}, caption)),
    );
  }

  #createBars() {
    const [means, pinnedMeans] = [this.#sumParts(this.data), this.pinned && this.#sumParts(this.pinned)];
    const getMean = (key) => means.get(key) ?? 0;
    const keys = [...new Set([...means.keys(), ...(pinnedMeans?.keys() ?? [])])];
    if (!keys.length) return createEmptyState("Nothing is repaired.");
    if (this.#view !== "cause")
      keys.sort((first, second) => (this.#view === "story" ? second - first : getMean(second) - getMean(first)));
    const total = Object.values(this.data.causes).reduce((sum, mean) => sum + mean, 0);
    const scale = 100 / (Math.max(...means.values(), ...(pinnedMeans?.values() ?? [])) || 1);
    const createBar = (key) => {
      const [mean, pinnedMean] = [getMean(key), pinnedMeans?.get(key) ?? 0];
      const content = [
        h("span.name", { title: this.#view === "component" && key }, this.#formatKey(this.#view, key)),
        h("span.value", {}, formatAmount(mean), h("span.help", {}, formatPercent(total && mean / total))),
        h(`span.fill.${this.#view === "cause" ? key : "repair"}`, { style: `width: ${mean * scale}%` }),
        pinnedMeans && [
          h("span.fill.pinned", { style: `width: ${pinnedMean * scale}%` }),
          h("span.value.pinned", {}, `Pinned: ${formatAmount(pinnedMean)}`),
        ],
      ];
      const open = this.#getDrillDown(key);
      return h(
        "li",
        {},
        open
          ? createButton(content, open, { class: "bar-row", "data-focus": `${this.#view} ${key}` })
          : h(".bar-row", {}, content),
      );
    };
    const limit = this.#showsAll || this.#view === "story" ? keys.length : MAX_BARS;
    const showAll = () => ((this.#showsAll = true), this.#render());
    return [
      h("ul.bars", {}, keys.slice(0, limit).map(createBar)),
      keys.length > limit && createButton(`Show all ${keys.length}`, showAll, { class: "quiet" }),
    ];
  }

  /** Return the function that shows the parts of the bar `key`, or null if it has none. */
  #getDrillDown(key) {
    const dimension = this.#view;
    if (dimension === "cause") return key === "repair" ? () => this.#select("component") : null;
    return this.#filter ? null : () => this.#select(dimension === "story" ? "component" : "story", { dimension, key });
  }
}
