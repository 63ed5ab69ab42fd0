// A chunk of the surface as triangles. Each measured cell is a fan of four about its center, and covers just
// its own square, so a hole stays a hole. A corner takes the mean of the measured cells that meet there, in
// whichever chunk they lie, so chunks meet without a seam.

/** A corner needs the cells that touch it, and their slopes need one more. */
const APRON = 2;
/** Of a vertex: x and y in cells, the slopes along them, and then the bands, of which the first is height. */
export const LEADING_FLOATS = 4;

/** `firstCell` is the x and y, in cells, to give the chunk's first. */
export function chunkMesh(chunks, chunk, [firstX, firstY]) {
  const { side } = chunks;
  const [width, stride, corners] = [side + 2 * APRON, LEADING_FLOATS + chunks.bands.length, side + 1];
  const cells = withApron(chunks, chunk, width, stride);
  const at = (x, y) => ((y + APRON) * width + x + APRON) * stride;
  const height = (x, y) => cells[at(x, y) + LEADING_FLOATS];
  for (let y = -1; y <= side; y++) {
    for (let x = -1; x <= side; x++) {
      cells[at(x, y) + 2] = rise(height(x - 1, y), height(x, y), height(x + 1, y)) / chunks.cellM;
      cells[at(x, y) + 3] = rise(height(x, y - 1), height(x, y), height(x, y + 1)) / chunks.cellM;
    }
  }

  const vertices = new Float32Array((corners ** 2 + chunk.measured.length) * stride);
  for (let y = 0; y < corners; y++) {
    for (let x = 0; x < corners; x++) {
      const vertex = (y * corners + x) * stride;
      const meeting = [at(x - 1, y - 1), at(x, y - 1), at(x - 1, y), at(x, y)].filter((cell) =>
        Number.isFinite(cells[cell + LEADING_FLOATS]),
      );
      [vertices[vertex], vertices[vertex + 1]] = [firstX + x - 0.5, firstY + y - 0.5];
      for (const cell of meeting) {
        for (let n = 2; n < stride; n++) vertices[vertex + n] += cells[cell + n] / meeting.length;
      }
    }
  }
  const indices = new Uint16Array(12 * chunk.measured.length);
  chunk.measured.forEach((place, index) => {
    const [x, y, center] = [place % side, Math.floor(place / side), corners ** 2 + index];
    vertices.set(cells.subarray(at(x, y), at(x, y) + stride), center * stride);
    [vertices[center * stride], vertices[center * stride + 1]] = [firstX + x, firstY + y];
    const [a, d] = [y * corners + x, (y + 1) * corners + x];
    indices.set([center, a, a + 1, center, a + 1, d + 1, center, d + 1, d, center, d, a], 12 * index);
  });
  return { vertices, indices };
}

/** [y, x, float] the chunk's cells with a rim of its neighbors', laid out as vertices. NaN where none. */
function withApron(chunks, chunk, width, stride) {
  const { side, bands } = chunks;
  const cells = new Float32Array(width * width * stride).fill(NaN);
  for (const [{ values }, east, north] of chunks.around(chunk)) {
    const [left, bottom] = [APRON + east * side, APRON + north * side];
    for (let y = Math.max(bottom, 0); y < Math.min(bottom + side, width); y++) {
      for (let x = Math.max(left, 0); x < Math.min(left + side, width); x++) {
        for (let band = 0; band < bands.length; band++) {
          const value = values[(band * side + y - bottom) * side + x - left];
          cells[(y * width + x) * stride + LEADING_FLOATS + band] = value;
        }
      }
    }
  }
  return cells;
}

/** The change of height over one cell. Beside a hole it is taken from the other side alone. */
function rise(before, own, after) {
  const [into, onward] = [own - before, after - own];
  return Number.isNaN(into + onward) ? into || onward || 0 : (into + onward) / 2;
}
