// Sliders with two thumbs, each over a histogram of its column.

import { byId, element, freshContext, setText } from "./dom.js";
import { clamp, formatNumber, mix, roundRange, withUnit } from "./numbers.js";

const STEPS = 360;
const BINS = 45;
const FILTERS = [
  { column: "z", label: "Height", unit: "m" },
  { column: "rcs_db", label: "RCS", unit: "dBsm" },
  { column: "m3", label: "m3", unit: "" },
  { column: "azimuth_deg", label: "Azimuth", unit: "°", range: [0, 360], wraps: true },
  { column: "x", label: "x", unit: "m", clips: true },
  { column: "y", label: "y", unit: "m", clips: true },
];

export class Filters {
  #sliders;
  #reset = byId("reset-filters");

  constructor(onChange) {
    const changed = () => {
      this.#reset.hidden = this.limits.length === 0;
      onChange();
    };
    this.#sliders = FILTERS.map((filter) => new Slider(filter, changed));
    FILTERS.forEach(({ clips }, index) => byId(clips ? "clip" : "filters").append(this.#sliders[index].node));
    byId("clip").parentElement.ontoggle = () => this.#sliders.forEach((slider) => slider.show());
    byId("typed").append(...this.#sliders.map((slider) => slider.fields));
    this.#reset.onclick = () => {
      for (const slider of this.#sliders) slider.open();
      changed();
    };
  }

  /** A {column, low, high} for each filter in use. */
  get limits() {
    return this.#sliders.filter((slider) => slider.isActive).map((slider) => slider.limit);
  }

  get state() {
    return this.#sliders.map((slider) => slider.ends);
  }

  set state(ends) {
    this.#sliders.forEach((slider, index) => (slider.ends = ends[index]));
    this.#reset.hidden = this.limits.length === 0;
  }

  update(layer) {
    for (const slider of this.#sliders) slider.update(layer);
  }
}

class Slider {
  #filter;
  #range = [0, 1];
  #counts = [];
  /** A thumb at its end of the track sets no limit, so points that arrive later are not cut off there. */
  #ends = [-Infinity, Infinity];
  #thumbs;
  #typed;
  #readout = element("output");
  #histogram = element("canvas");

  constructor(filter, onChange) {
    this.#filter = filter;
    this.#thumbs = ["from", "to"].map((word, end) => {
      const thumb = element("input", { type: "range", min: 0, max: STEPS, value: end * STEPS });
      thumb.setAttribute("aria-label", `${filter.label} ${word}`);
      thumb.oninput = () => {
        this.#move(end);
        onChange();
      };
      return thumb;
    });
    this.#typed = ["least", "most"].map((word, end) => {
      const field = element("input", { type: "number", step: "any", placeholder: word });
      field.setAttribute("aria-label", `${filter.label} at ${word}`);
      field.onchange = () => {
        const ends = this.#ends.with(end, field.valueAsNumber);
        this.ends = ends[0] > ends[1] && !filter.wraps ? ends.toReversed() : ends;
        onChange();
      };
      return field;
    });
    this.fields = element("div", { className: "fields" }, filter.label, ...this.#typed);
    const label = element("span", {}, filter.label);
    this.node = element(
      "div",
      { className: "filter" },
      label,
      this.#readout,
      this.#histogram,
      ...this.#thumbs,
    );
  }

  get isActive() {
    return this.#ends.some(Number.isFinite);
  }

  /** Rounded as the GPU will round them, so that what is counted and picked is what is drawn. */
  get limit() {
    const [low, high] = this.#ends.map(Math.fround);
    return { column: this.#filter.column, low, high };
  }

  get ends() {
    return this.#ends;
  }

  /** Whatever is no finite number sets no limit. */
  set ends(ends) {
    this.#ends = ends.map((value, end) => (Number.isFinite(value) ? value : [-Infinity, Infinity][end]));
    this.show();
  }

  open() {
    this.ends = [null, null];
  }

  update(layer) {
    const { column, range } = this.#filter;
    this.node.hidden = layer.count > 0 && layer.sample(column).length === 0 && !this.isActive;
    const [low, high] = (this.#range = range ?? roundRange(layer.range(column, 0.001)));
    this.#counts = new Array(BINS).fill(0);
    for (const value of layer.sample(column)) {
      this.#counts[clamp(Math.floor(((value - low) / (high - low)) * BINS), 0, BINS - 1)]++;
    }
    this.show();
  }

  #move(end) {
    const [from, to] = this.#thumbs.map((thumb) => thumb.valueAsNumber);
    const uncrossed = [Math.min(from, to - 1), Math.max(to, from + 1)];
    const step = (this.#filter.wraps ? [from, to] : uncrossed)[end];
    this.#ends[end] = step === end * STEPS ? [-Infinity, Infinity][end] : mix(...this.#range, step / STEPS);
    this.show();
  }

  show() {
    const [low, high] = this.#range;
    const shown = this.#ends.map((value, end) => (Number.isFinite(value) ? value : this.#range[end]));
    const texts = shown.map((value) => formatNumber(value));
    this.#thumbs.forEach((thumb, end) => {
      thumb.value = ((shown[end] - low) / (high - low)) * STEPS;
      thumb.setAttribute("aria-valuetext", texts[end]);
    });
    this.#typed.forEach((field, end) => {
      const value = this.#ends[end];
      if (field !== document.activeElement) field.value = Number.isFinite(value) ? +value.toPrecision(8) : "";
    });
    this.node.classList.toggle("active", this.isActive);
    setText(this.#readout, withUnit(texts.join(" to "), this.#filter.unit));

    const context = freshContext(this.#histogram);
    const { clientWidth: width, clientHeight: height } = this.#histogram;
    const [from, to] = this.#ends;
    const tallest = Math.max(...this.#counts, 1);
    this.#counts.forEach((count, bin) => {
      const value = mix(low, high, (bin + 0.5) / BINS);
      const passes = from <= to ? value >= from && value <= to : value >= from || value <= to;
      context.fillStyle = passes ? "#3f86b3" : "#222c3b";
      context.fillRect((bin * width) / BINS, height, width / BINS - 1, -height * Math.sqrt(count / tallest));
    });
  }
}
