// Points as one growing array for each column, with the statistics that scales and the camera need.

const SAMPLE_POINTS = 20_000;
const GROWTH = 1.5;
const GOLDEN_FRACTION = 0.6180339887498949;

export class Layer {
  count = 0;
  /** Column name to its values, which have room to spare beyond `count`. */
  columns = new Map();
  meanings = new Map();
  #sorted = new Map();

  get isFused() {
    return this.columns.has("looks");
  }

  append(table) {
    if (table.count === 0) return;
    const total = this.count + table.count;
    for (const [name, , meaning] of table.columns) {
      if (this.columns.has(name)) continue;
      this.columns.set(name, new (table.arrays.get(name).constructor)(this.count).fill(NaN));
      this.meanings.set(name, meaning);
    }
    for (let [name, values] of this.columns) {
      if (values.length < total) {
        const grown = new values.constructor(Math.ceil(total * GROWTH));
        grown.set(values.subarray(0, this.count));
        this.columns.set(name, (values = grown));
      }
      if (table.arrays.has(name)) values.set(table.arrays.get(name), this.count);
      else values.fill(NaN, this.count, total);
    }
    this.count = total;
    this.#sorted.clear();
  }

  position(index) {
    return ["x", "y", "z"].map((axis) => this.columns.get(axis)[index]);
  }

  /** Up to `most` indices, spread evenly but in step with no batch size. */
  sampleIndices(most = SAMPLE_POINTS) {
    const pick = (_, index) =>
      this.count <= most ? index : Math.floor(((index * GOLDEN_FRACTION) % 1) * this.count);
    return new Uint32Array(Math.min(this.count, most)).map(pick);
  }

  /** A sample of a column's finite values, in rising order. */
  sample(name) {
    if (!this.#sorted.has(name)) {
      const values = this.columns.get(name);
      const picked = values
        ? Float64Array.from(this.sampleIndices(), (index) => values[index])
        : new Float64Array();
      this.#sorted.set(name, picked.filter(Number.isFinite).sort());
    }
    return this.#sorted.get(name);
  }

  /** A column's lowest and highest values once a share is trimmed from each end; NaN if it has none. */
  range(name, trimmed = 0) {
    const sorted = this.sample(name);
    const cut = Math.floor(sorted.length * trimmed);
    return [sorted.at(cut) ?? NaN, sorted.at(-1 - cut) ?? NaN];
  }

  /**
   * For each point, 1 if it passes all limits, each a {column, low, high}. A limit whose `low` is above
   * its `high` wraps around. The vertex shader applies the same rule.
   */
  passing(limits) {
    const passes = new Uint8Array(this.count).fill(1);
    for (const { column, low, high } of limits) {
      const values = this.columns.get(column);
      if (!values) continue;
      for (let index = 0; index < passes.length; index++) {
        const value = values[index];
        if (low <= high ? value < low || value > high : value < low && value > high) passes[index] = 0;
      }
    }
    return passes;
  }
}
