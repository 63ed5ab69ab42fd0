// The surface's cells, in square chunks, with the statistics that its scale and the camera need.

import { bounds } from "./camera.js";
import { Layer } from "./layer.js";

const SAMPLE_CELLS = 20_000;

export class Chunks {
  cellM = 1;
  /** Cells along a chunk's side. */
  side = 0;
  bands = [];
  /** Cells with a height. */
  count = 0;
  /** An even share of those, as points with the bands for columns. */
  sample = new Layer();
  /** By "x y": {x, y, values: [band, y, x], measured: indices of [y, x], version}. */
  #chunks = new Map();

  get all() {
    return [...this.#chunks.values()];
  }

  /** The corners of a box around the cells, without strays. */
  get rim() {
    const { low, high } = bounds(this.sample);
    const corner = (_, index) => [0, 1, 2].map((axis) => ((index >> axis) & 1 ? high : low)[axis]);
    return Array.from({ length: 8 }, corner);
  }

  /** A chunk and those that touch it, each with its offset in chunks. */
  *around({ x, y }) {
    for (const north of [-1, 0, 1]) {
      for (const east of [-1, 0, 1]) {
        const chunk = this.#chunks.get(`${x + east} ${y + north}`);
        if (chunk) yield [chunk, east, north];
      }
    }
  }

  /** Puts in the chunks of a parcel. A `version` also changes with the neighbors, which share the edges. */
  take({ cell_m: cellM, chunk_cells: side, bands, chunks }, nextArray) {
    if (chunks.length === 0) return;
    Object.assign(this, { cellM, side, bands });
    const places = Uint16Array.from({ length: side * side }, (_, place) => place);
    for (const [x, y] of chunks) {
      const values = nextArray(Float32Array, bands.length * side * side).slice(); // Frees the parcel.
      const measured = places.filter((place) => Number.isFinite(values[place]));
      this.#chunks.set(`${x} ${y}`, { x, y, values, measured });
      for (const [chunk] of this.around({ x, y })) chunk.version = Symbol();
    }
    this.count = this.all.reduce((sum, { measured }) => sum + measured.length, 0);
    this.#resample();
  }

  #resample() {
    const { side, cellM, bands } = this;
    const step = Math.ceil(this.count / SAMPLE_CELLS) | 1; // Odd, to be out of step with the rows.
    const names = ["x", "y", "z", ...bands];
    const columns = names.map(() => []);
    for (const { x, y, values, measured } of this.all) {
      for (let index = 0; index < measured.length; index += step) {
        const place = measured[index];
        columns[0].push((x * side + (place % side)) * cellM);
        columns[1].push((y * side + Math.floor(place / side)) * cellM);
        columns[2].push(values[place]);
        bands.forEach((_, band) => columns[3 + band].push(values[band * side * side + place]));
      }
    }
    this.sample = new Layer();
    this.sample.append({
      count: columns[0].length,
      columns: names.map((name) => [name]),
      arrays: new Map(names.map((name, index) => [name, Float64Array.from(columns[index])])),
    });
  }
}
