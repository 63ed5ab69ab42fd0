// What lies behind the points: the metric grid, the axes, and each platform's track and line of sight.

import { NEAR_SHARE, bounds } from "./camera.js";
import { platformColor } from "./colors.js";
import { freshContext } from "./dom.js";
import { dot, formatNumber, mix, roundStep, withUnit } from "./numbers.js";

const GRID_CELL_PX = 44;
const GRID_COLOR = "125 160 210";
const LABEL_COLOR = "#8796ab";
const AXIS_COLORS = { x: "#ff7b8a", y: "#6fe6a0", z: "#6fb4ff" };
/** The track is far away, so it is drawn shrunk toward the scene center: this many radii of the cloud out. */
const TRACK_RADII = 1.05;

export function drawBackdrop(canvas, camera, layer, { tracks, showsGrid }) {
  const context = freshContext(canvas);
  const { width, height } = camera;
  const glow = context.createRadialGradient(width / 2, height / 2, 0, width / 2, height / 2, 0.7 * width);
  glow.addColorStop(0, "#0e1521");
  glow.addColorStop(1, "#06090e");
  context.fillStyle = glow;
  context.fillRect(0, 0, width, height);
  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  context.textAlign = "center";
  context.textBaseline = "middle";

  const pen = new Pen(context, camera);
  if (showsGrid) drawGrid(pen, camera);
  drawTracks(pen, tracks, TRACK_RADII * bounds(layer).radiusM);
  drawAxes(context, camera);
}

/** Draws in scene coordinates. */
class Pen {
  constructor(context, camera) {
    this.context = context;
    this.project = camera.projector();
  }

  /** Strokes segments, each a pair of positions, leaving out what is behind the camera. */
  stroke(segments, style, { width = 1, dashes = [] } = {}) {
    const { context } = this;
    context.beginPath();
    for (const segment of segments) {
      const depths = segment.map((position) => this.project(...position)[2]);
      if (!depths.some((depth) => depth > NEAR_SHARE)) continue;
      const share = (NEAR_SHARE - depths[0]) / (depths[1] - depths[0]);
      const crossing = segment[0].map((value, axis) => mix(value, segment[1][axis], share));
      const [from, to] = segment.map((end, index) => this.project(...(depths[index] > NEAR_SHARE ? end : crossing)));
      context.moveTo(from[0], from[1]);
      context.lineTo(to[0], to[1]);
    }
    Object.assign(context, { strokeStyle: style, lineWidth: width });
    context.setLineDash(dashes);
    context.stroke();
    context.setLineDash([]);
  }

  dot(position, color, radiusPx) {
    const [across, down, depth] = this.project(...position);
    if (depth <= NEAR_SHARE) return;
    this.context.fillStyle = color;
    this.context.beginPath();
    this.context.arc(across, down, radiusPx, 0, 2 * Math.PI);
    this.context.fill();
  }
}

/** On the ground, or upright when the ground is seen edge on. A view along an axis gets numbered lines. */
function drawGrid(pen, camera) {
  const { toward } = camera.axes;
  const isFlat = camera.pose.perspective < 0.01;
  const facing = isFlat ? toward.findIndex((part) => Math.abs(part) > 0.999) : -1;
  const normal = facing < 0 ? 2 : facing;
  const inPlane = [0, 1, 2].filter((axis) => axis !== normal);
  const stepM = roundStep(GRID_CELL_PX / camera.pixelsPerM);
  const reachM = Math.max(camera.width, camera.height) / camera.pixelsPerM;
  const middle = camera.target.with(normal, 0);
  const [across, down] = pen.project(...middle);
  const { context } = pen;

  for (const [axis, other] of [inPlane, inPlane.toReversed()]) {
    const first = Math.ceil((middle[axis] - reachM) / stepM);
    const placesM = Array.from({ length: (2 * reachM) / stepM }, (_, index) => (first + index) * stepM);
    const line = (atM) => [-reachM, reachM].map((alongM) => middle.with(axis, atM).with(other, middle[other] + alongM));
    const fading = (opacity) => {
      const fade = context.createRadialGradient(across, down, 0, across, down, (isFlat ? 1.2 : 0.55) * camera.width);
      fade.addColorStop(0, `rgb(${GRID_COLOR} / ${opacity})`);
      fade.addColorStop(1, `rgb(${GRID_COLOR} / 0)`);
      return fade;
    };
    if (!Number.isFinite(across + down)) return;
    pen.stroke(placesM.map(line), fading(0.15));
    pen.stroke([line(0)], fading(0.22));
    if (facing >= 0) numberLines(pen, camera, placesM.map((atM) => [atM, middle.with(axis, atM)]), axis === inPlane[0]);
  }
  context.fillStyle = LABEL_COLOR;
  context.fillText(`grid ${withUnit(formatNumber(stepM), "m")}`, 112, camera.height - 15);
}

function numberLines({ context, project }, { width, height }, lines, runAcross) {
  context.fillStyle = LABEL_COLOR;
  for (const [atM, position] of lines) {
    const [across, down] = project(...position);
    const text = formatNumber(atM, 6);
    if (runAcross && across > 90 && across < width - 15) context.fillText(text, across, height - 38);
    if (!runAcross && down > 55 && down < height - 85) context.fillText(text, 24, down);
  }
}

function drawTracks(pen, tracks, radiusM) {
  for (const track of tracks) {
    const places = track.map((subaperture) => subaperture.place).filter(Boolean);
    if (places.length === 0) continue;
    const shrink = radiusM / places.reduce((farthest, place) => Math.max(farthest, Math.hypot(...place)), 0);
    const shown = places.map((place) => place.map((value) => value * shrink));
    const color = platformColor(track[0].platform);
    const radar = shown.at(-1);
    pen.stroke(shown.slice(1).map((place, index) => [shown[index], place]), `${color}48`, { width: 1.2 });
    pen.stroke([[radar, [0, 0, 0]]], `${color}70`, { dashes: [3, 5] });
    pen.dot(radar, `${color}30`, 9);
    pen.dot(radar, color, 3.5);
  }
}

function drawAxes(context, camera) {
  const { right, up } = camera.axes;
  const [across, down] = [42, camera.height - 38];
  Object.entries(AXIS_COLORS).forEach(([name, color], axis) => {
    const unit = [0, 0, 0].with(axis, 1);
    const tip = (lengthPx) => [across + lengthPx * dot(unit, right), down - lengthPx * dot(unit, up)];
    if (Math.hypot(right[axis], up[axis]) < 0.1) return;
    Object.assign(context, { strokeStyle: color, fillStyle: color, lineWidth: 1.5 });
    context.beginPath();
    context.moveTo(across, down);
    context.lineTo(...tip(22));
    context.stroke();
    context.fillText(name, ...tip(22 + 8 / Math.hypot(right[axis], up[axis])));
  });
}
