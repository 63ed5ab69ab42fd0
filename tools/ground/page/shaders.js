// Volume-cloud rendering in two steps. Each point adds a soft spot of color and optical depth to a
// floating-point image, in any order. That image is then turned into light: lone weak points fade away,
// and clusters become solid.

/** The columns that limits may name, in the order of the uniform `limits`. */
export const LIMITED_COLUMNS = ["x", "y", "z", "rcs_db", "m3", "azimuth_deg", "time_s"];

const OUTSIDE_ANY_LIMIT = LIMITED_COLUMNS.map((column, index) => `outside(${column}, limits[${index}])`).join(
  " || ",
);

export const SPOT_VERTEX = `#version 300 es
in float x, y, z, rcs_db, m3, azimuth_deg, time_s, colored;
uniform vec3 target, right, up, toward, center;
uniform vec2 clipPerM, colorRange, rcsRangeDb, limits[${LIMITED_COLUMNS.length}];
uniform float depthPerM, nearest, halfDepthM, sizePx, opticalDepth, freshFromS, freshFromVertex;
uniform sampler2D palette;
flat out vec4 spot;

const float SMALLEST_PX = 2.0;
const vec3 NO_VALUE_COLOR = vec3(0.55);

bool outside(float value, vec2 limit) {
  if (isnan(value)) return false;
  return limit.x <= limit.y ? value < limit.x || value > limit.y : value < limit.x && value > limit.y;
}

float share(float value, vec2 range) {
  return clamp((value - range.x) / (range.y - range.x), 0.0, 1.0);
}

void main() {
  vec3 position = vec3(x, y, z), offset = position - target;
  float depth = 1.0 - dot(offset, toward) * depthPerM;
  if (${OUTSIDE_ANY_LIMIT} || !(depth > nearest)) {
    gl_Position = vec4(2.0, 2.0, 2.0, 1.0);
    gl_PointSize = 1.0;
    return;
  }
  gl_Position = vec4(vec2(dot(offset, right), dot(offset, up)) * clipPerM, 0.0, depth);

  float strength = isnan(rcs_db) ? 0.6 : share(rcs_db, rcsRangeDb);
  float wantedPx = sizePx * mix(0.75, 1.5, strength * strength) / max(depth, 0.3);
  gl_PointSize = max(wantedPx, SMALLEST_PX);
  float shrunk = wantedPx / gl_PointSize;
  // The far side is dimmer, which is what lets the eye tell it from the near side.
  float nearness = clamp(dot(position - center, toward) / halfDepthM, -1.0, 1.0);
  float weight = opticalDepth * mix(0.45, 1.5, strength) * exp2(2.6 * nearness) * shrunk * shrunk;

  vec3 color = texture(palette, vec2(share(colored, colorRange), 0.5)).rgb;
  if (isnan(colored)) color = NO_VALUE_COLOR;
  color *= mix(0.55, 1.0, smoothstep(-0.6, 0.0, nearness));
  if (time_s >= freshFromS || float(gl_VertexID) >= freshFromVertex) {
    color = mix(color, vec3(1.0), 0.6);
    weight *= 2.5;
  }
  spot = vec4(color, 1.0) * weight;
}`;

export const SPOT_FRAGMENT = `#version 300 es
precision highp float;
flat in vec4 spot;
out vec4 sum;

void main() {
  vec2 fromCenter = 2.0 * gl_PointCoord - 1.0;
  float profile = max(1.0 - dot(fromCenter, fromCenter), 0.0);
  sum = spot * profile * profile;
}`;

export const LIGHT_VERTEX = `#version 300 es
void main() {
  gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0);
}`;

export const LIGHT_FRAGMENT = `#version 300 es
precision highp float;
uniform highp sampler2D sums;
uniform float gain;
out vec4 light;

void main() {
  vec4 sum = min(texelFetch(sums, ivec2(gl_FragCoord.xy), 0), 65000.0);
  float depth = sum.a * gain;
  vec3 color = min(sum.rgb / max(sum.a, 1e-6), 1.0);
  // Dense clusters turn a little white, so that they still show structure once they are opaque.
  color = mix(color, vec3(1.0), 0.4 * depth / (depth + 25.0));
  light = vec4(color, 1.0) * (1.0 - exp(-depth));
}`;
