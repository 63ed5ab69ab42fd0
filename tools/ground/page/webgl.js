// What the renderers of points and of the relief share.

import { FOCAL, NEAR_SHARE } from "./camera.js";

export function cameraUniforms(camera) {
  const { distanceM, perspective } = camera.pose;
  return {
    ...camera.axes,
    target: camera.target,
    clipPerM: [(FOCAL / distanceM) * (camera.height / camera.width), FOCAL / distanceM],
    depthPerM: perspective / distanceM,
    nearest: NEAR_SHARE,
  };
}

export function setUniforms(gl, program, values) {
  gl.useProgram(program);
  for (const [name, value] of Object.entries(values)) {
    const floats = [value].flat();
    gl[`uniform${floats.length}fv`](gl.getUniformLocation(program, name), floats);
  }
}

export function createTexture(gl) {
  const texture = gl.createTexture();
  gl.bindTexture(gl.TEXTURE_2D, texture);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl.NEAREST);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl.NEAREST);
  gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
  return texture;
}

export function link(gl, vertexSource, fragmentSource) {
  const program = gl.createProgram();
  const logs = [
    [gl.VERTEX_SHADER, vertexSource],
    [gl.FRAGMENT_SHADER, fragmentSource],
  ].map(([type, source]) => {
    const shader = gl.createShader(type);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
    return gl.getShaderInfoLog(shader);
  });
  gl.linkProgram(program);
  if (!gl.getProgramParameter(program, gl.LINK_STATUS)) {
    throw new Error(`The graphics driver refused a shader: ${logs.join("")}${gl.getProgramInfoLog(program)}`);
  }
  return program;
}

export function setPalette(gl, texture, texels) {
  gl.bindTexture(gl.TEXTURE_2D, texture);
  gl.texImage2D(gl.TEXTURE_2D, 0, gl.RGBA, texels.length / 4, 1, 0, gl.RGBA, gl.UNSIGNED_BYTE, texels);
}
