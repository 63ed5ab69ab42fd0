// Draws the surface as a shaded relief with WebGL2. Only the chunks that changed go to the GPU again.

import { bounds } from "./camera.js";
import { direction, minus } from "./numbers.js";
import { LEADING_FLOATS, chunkMesh } from "./relief-mesh.js";
import { cameraUniforms, createTexture, link, setPalette, setUniforms } from "./webgl.js";

/** The light turns with the camera. In the top view it comes from the northwest, as on a map. */
const SUN = { fromCameraDeg: -135, elevationDeg: 45 };

const VERTEX = `#version 300 es
in vec2 cell, slope;
in float height, colored;
uniform vec3 target, right, up, toward;
uniform vec2 clipPerM;
uniform float cellM, depthPerM, reachM;
out vec2 shadedSlope;
out float value;

void main() {
  vec3 offset = vec3(cell * cellM, height) - target;
  float nearerM = dot(offset, toward);
  vec2 across = vec2(dot(offset, right), dot(offset, up)) * clipPerM;
  gl_Position = vec4(across, -nearerM / reachM, 1.0 - nearerM * depthPerM);
  shadedSlope = slope;
  value = colored;
}`;

const FRAGMENT = `#version 300 es
precision highp float;
in vec2 shadedSlope;
in float value;
uniform vec3 sun;
uniform vec2 colorRange;
uniform sampler2D palette;
out vec4 color;

void main() {
  vec3 normal = normalize(vec3(-shadedSlope, 1.0));
  // Level ground has nearly the legend's color, and a slope in shade is never as dark as a hole.
  float light = 0.35 + 0.8 * max(dot(normal, sun), 0.0);
  float share = clamp((value - colorRange.x) / (colorRange.y - colorRange.x), 0.0, 1.0);
  color = vec4(min(texture(palette, vec2(share, 0.5)).rgb * light, 1.0), 1.0);
}`;

export class Relief {
  #gl;
  #program;
  #palette;
  #chunks = null;
  /** The GPU has single precision, so cells are counted from this chunk's. */
  #first = null;
  /** By "x y": {vertices, indices, count, version}. */
  #meshes = new Map();

  constructor(canvas) {
    const gl = canvas.getContext("webgl2", { preserveDrawingBuffer: true });
    if (!gl) throw new Error("This browser has no WebGL2, so it cannot draw the surface.");
    this.#gl = gl;
    this.#program = link(gl, VERTEX, FRAGMENT);
    this.#palette = createTexture(gl);
    gl.enable(gl.DEPTH_TEST);
  }

  draw(chunks, camera, scale) {
    const gl = this.#gl;
    this.#adopt(chunks);
    const [width, height] = [camera.width, camera.height].map((side) => Math.round(side * devicePixelRatio));
    if (gl.canvas.width !== width || gl.canvas.height !== height) Object.assign(gl.canvas, { width, height });
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    setPalette(gl, this.#palette, scale.texels);
    const { nearest, ...uniforms } = cameraUniforms(camera);
    const { cellM, side, bands } = chunks;
    const { center, radiusM } = bounds(chunks.sample);
    setUniforms(gl, this.#program, {
      ...uniforms,
      target: minus(camera.target, [this.#first.x * side * cellM, this.#first.y * side * cellM, 0]),
      cellM,
      // In perspective this cuts off about as near as points are. Without, it must hold the whole site.
      reachM: Math.max(camera.pose.distanceM / nearest, Math.hypot(...minus(center, camera.target)) + 2 * radiusM),
      sun: direction(camera.pose.azimuthDeg + SUN.fromCameraDeg, SUN.elevationDeg),
      colorRange: scale.range,
    });
    const attributes = [
      ["cell", 2, 0],
      ["slope", 2, 2],
      ["height", 1, LEADING_FLOATS],
      ["colored", 1, LEADING_FLOATS + bands.indexOf(scale.column)],
    ].map(([name, ...layout]) => [gl.getAttribLocation(this.#program, name), ...layout]);
    for (const chunk of chunks.all) {
      const count = this.#bind(chunk);
      for (const [location, floats, offset] of attributes) {
        gl.enableVertexAttribArray(location);
        gl.vertexAttribPointer(location, floats, gl.FLOAT, false, 4 * (LEADING_FLOATS + bands.length), 4 * offset);
      }
      gl.drawElements(gl.TRIANGLES, count, gl.UNSIGNED_SHORT, 0);
    }
  }

  #adopt(chunks) {
    if (chunks === this.#chunks) return;
    for (const { vertices, indices } of this.#meshes.values()) {
      for (const buffer of [vertices, indices]) this.#gl.deleteBuffer(buffer);
    }
    this.#meshes.clear();
    [this.#chunks, this.#first] = [chunks, chunks.all[0]];
  }

  /** Binds a chunk's buffers, which it fills if they are stale, and returns the number of its indices. */
  #bind(chunk) {
    const [gl, key] = [this.#gl, `${chunk.x} ${chunk.y}`];
    if (!this.#meshes.has(key)) this.#meshes.set(key, { vertices: gl.createBuffer(), indices: gl.createBuffer() });
    const mesh = this.#meshes.get(key);
    gl.bindBuffer(gl.ARRAY_BUFFER, mesh.vertices);
    gl.bindBuffer(gl.ELEMENT_ARRAY_BUFFER, mesh.indices);
    if (mesh.version !== chunk.version) {
      const firstCell = ["x", "y"].map((axis) => (chunk[axis] - this.#first[axis]) * this.#chunks.side);
      const { vertices, indices } = chunkMesh(this.#chunks, chunk, firstCell);
      gl.bufferData(gl.ARRAY_BUFFER, vertices, gl.DYNAMIC_DRAW);
      gl.bufferData(gl.ELEMENT_ARRAY_BUFFER, indices, gl.DYNAMIC_DRAW);
      Object.assign(mesh, { count: indices.length, version: chunk.version });
    }
    return mesh.count;
  }
}
