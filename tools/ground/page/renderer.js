// Draws a layer with WebGL2. A large one is drawn in passes, each an even share of its points, so that
// moving the camera costs one pass and the picture completes itself when the camera rests.

import { bounds } from "./camera.js";
import { clamp, dot } from "./numbers.js";
import { LIGHT_FRAGMENT, LIGHT_VERTEX, LIMITED_COLUMNS, SPOT_FRAGMENT, SPOT_VERTEX } from "./shaders.js";
import { cameraUniforms, createTexture, link, setPalette, setUniforms } from "./webgl.js";

const PASS_POINTS = 250_000;
/** WebGL's largest attribute stride is 255 bytes. */
const MOST_PASSES = 63;
const UNLIMITED = 3e38;
const ATTRIBUTE_COLUMNS = ["x", "y", ...LIMITED_COLUMNS];

export class Renderer {
  #gl;
  #spots;
  #light;
  #sums;
  #palette;
  #framebuffer;
  #layer = null;
  /** Column name to {buffer, source, count}: how much of which array the GPU has. */
  #uploaded = new Map();
  /** Times go to the GPU as float32, so they are counted from one of their own. */
  #originS = 0;
  #attributes = [];
  #count = 0;
  #freshFromPoint = Infinity;
  #passes = 0;
  #passesDone = 0;

  constructor(canvas) {
    const gl = canvas.getContext("webgl2", { antialias: false, depth: false, preserveDrawingBuffer: true });
    if (!gl?.getExtension("EXT_color_buffer_float") && !gl?.getExtension("EXT_color_buffer_half_float")) {
      throw new Error(
        "This browser has no WebGL2. Turn on its hardware acceleration, or save the cloud as PNG.",
      );
    }
    this.#gl = gl;
    this.#spots = link(gl, SPOT_VERTEX, SPOT_FRAGMENT);
    this.#light = link(gl, LIGHT_VERTEX, LIGHT_FRAGMENT);
    this.#sums = createTexture(gl);
    this.#palette = createTexture(gl);
    this.#framebuffer = gl.createFramebuffer();
    gl.blendFunc(gl.ONE, gl.ONE);
  }

  get isComplete() {
    return this.#passesDone >= this.#passes;
  }

  /** Starts a new picture. `look` is {scale, limits, size, opacity, fresh: {fromS, fromPoint}}. */
  begin(layer, camera, look) {
    const gl = this.#gl;
    this.#resize(camera);
    this.#adopt(layer);
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.#framebuffer);
    gl.clear(gl.COLOR_BUFFER_BIT);
    this.#count = layer.count;
    this.#freshFromPoint = look.fresh.fromPoint ?? UNLIMITED;
    this.#passes = clamp(Math.ceil(layer.count / PASS_POINTS), 1, MOST_PASSES);
    this.#passesDone = 0;
    if (layer.count === 0) return;

    const sources = [...ATTRIBUTE_COLUMNS.map((column) => [column, column]), ["colored", look.scale.column]];
    this.#attributes = sources.map(([name, column]) => [
      gl.getAttribLocation(this.#spots, name),
      this.#upload(column),
    ]);
    setPalette(gl, this.#palette, look.scale.texels);
    setUniforms(gl, this.#spots, { ...cameraUniforms(camera), ...spotUniforms(layer, camera, look) });
    setUniforms(gl, this.#spots, { freshFromS: this.#forGpu("time_s", look.fresh.fromS ?? Infinity) });
    const limits = LIMITED_COLUMNS.flatMap((column) => {
      const { low = -Infinity, high = Infinity } = look.limits.find((limit) => limit.column === column) ?? {};
      return [this.#forGpu(column, low), this.#forGpu(column, high)];
    });
    gl.uniform2fv(gl.getUniformLocation(this.#spots, "limits"), limits);
  }

  /** Adds the next pass and shows the picture so far, as bright as the whole will be. */
  drawPass() {
    const gl = this.#gl;
    const pass = this.#passesDone++;
    if (this.#count > 0) {
      gl.bindFramebuffer(gl.FRAMEBUFFER, this.#framebuffer);
      setUniforms(gl, this.#spots, { freshFromVertex: (this.#freshFromPoint - pass) / this.#passes });
      gl.bindTexture(gl.TEXTURE_2D, this.#palette);
      for (const [location, buffer] of this.#attributes) {
        gl.bindBuffer(gl.ARRAY_BUFFER, buffer);
        gl.enableVertexAttribArray(location);
        gl.vertexAttribPointer(location, 1, gl.FLOAT, false, 4 * this.#passes, 4 * pass);
      }
      gl.enable(gl.BLEND);
      gl.drawArrays(gl.POINTS, 0, Math.ceil((this.#count - pass) / this.#passes));
      gl.disable(gl.BLEND);
      for (const [location] of this.#attributes) gl.disableVertexAttribArray(location);
    }
    gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    gl.bindTexture(gl.TEXTURE_2D, this.#sums);
    setUniforms(gl, this.#light, { gain: this.#passes / this.#passesDone });
    gl.drawArrays(gl.TRIANGLES, 0, 3);
  }

  #resize(camera) {
    const gl = this.#gl;
    const [width, height] = [camera.width, camera.height].map((side) => Math.ceil(side * devicePixelRatio));
    if (this.#layer && gl.canvas.width === width && gl.canvas.height === height) return;
    Object.assign(gl.canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.bindTexture(gl.TEXTURE_2D, this.#sums);
    gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA16F, width, height, 0, gl.RGBA, gl.HALF_FLOAT, null);
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.#framebuffer);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, this.#sums, 0);
  }

  #adopt(layer) {
    if (layer !== this.#layer) {
      for (const { buffer } of this.#uploaded.values()) this.#gl.deleteBuffer(buffer);
      this.#uploaded.clear();
      this.#layer = layer;
    }
    if (this.#uploaded.size === 0) this.#originS = layer.range("time_s")[0] || 0;
  }

  /** A column's buffer, after sending only the values that it lacks. */
  #upload(column) {
    const gl = this.#gl;
    const values = this.#layer.columns.get(column);
    if (!this.#uploaded.has(column)) this.#uploaded.set(column, { buffer: gl.createBuffer() });
    const state = this.#uploaded.get(column);
    gl.bindBuffer(gl.ARRAY_BUFFER, state.buffer);
    if (state.source !== values) {
      gl.bufferData(gl.ARRAY_BUFFER, 4 * values.length, gl.DYNAMIC_DRAW);
      Object.assign(state, { source: values, count: 0 });
    }
    let fresh = values.subarray(state.count, this.#layer.count);
    if (column === "time_s") fresh = new Float32Array(fresh.map((timeS) => timeS - this.#originS));
    gl.bufferSubData(gl.ARRAY_BUFFER, 4 * state.count, fresh);
    state.count = this.#layer.count;
    return state.buffer;
  }

  #forGpu(column, value) {
    return clamp(column === "time_s" ? value - this.#originS : value, -UNLIMITED, UNLIMITED);
  }
}

/** Spots shrink and thin out as the cloud grows or recedes, so that any cloud starts out legible. */
function spotUniforms(layer, camera, { scale, size, opacity }) {
  const { center, radiusM, size: sidesM } = bounds(layer);
  // A long strip covers far less of the picture than its length suggests.
  const [longestM, nextM] = sidesM.toSorted((a, b) => b - a);
  const areaM2 = clamp(longestM * nextM || Infinity, radiusM ** 2 / 20, radiusM ** 2);
  const pixelsPerPoint = (areaM2 * camera.pixelsPerM ** 2) / layer.count;
  const sizePx = clamp(2.3 * pixelsPerPoint ** 0.24, 2, 10);
  const [weakDb, strongDb] = layer.range("rcs_db", 0.02);
  return {
    center,
    halfDepthM: Math.max(dot(camera.axes.toward.map(Math.abs), sidesM) / 2, 0.2 * radiusM),
    colorRange: scale.range,
    rcsRangeDb: strongDb > weakDb ? [weakDb, strongDb] : [weakDb - 2 || 0, weakDb + 1 || 1],
    sizePx: size * sizePx * devicePixelRatio,
    opticalDepth: opacity * Math.min((2.6 * pixelsPerPoint) / sizePx ** 2, 3),
  };
}
