// What lies behind the points: the metric grid, the axes, and each platform's track and line of sight.

import { NEAR_SHARE, axesOf, bounds } from "./camera.js";
import { platformColor } from "./colors.js";
import { freshContext } from "./dom.js";
import { dot, formatNumber, mix, roundStep, withUnit } from "./numbers.js";

const GROUND_TILES = 16;
const GRID_CELL_PX = 44;
const GRID_COLOR = "125 160 210";
const LABEL_COLOR = "#8796ab";
const AXIS_COLORS = { x: "#ff7b8a", y: "#6fe6a0", z: "#6fb4ff" };
const SIGHT_COLOR = "#ffc857";
const INSET = { radiusPx: 58, fromRightPx: 88, fromTopPx: 116, leastElevationDeg: 20 };

export function drawBackdrop(canvas, camera, layer, { tracks, isUnderWay, showsGrid, ground }) {
  const context = freshContext(canvas);
  context.fillStyle = getComputedStyle(canvas).getPropertyValue("--stage");
  context.fillRect(0, 0, camera.width, camera.height);
  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  context.textAlign = "center";
  context.textBaseline = "middle";

  const pen = new Pen(context, camera.projector());
  if (ground) drawOnGround(pen, ground);
  if (showsGrid) drawGrid(pen, camera);
  if (isUnderWay) drawLinesOfSight(pen, tracks, 4 * bounds(layer).radiusM);
  drawTrackInset(context, camera, tracks);
  drawAxes(context, camera);
}

/** Draws in scene coordinates. */
export class Pen {
  constructor(context, project) {
    this.context = context;
    this.project = project;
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
      const [from, to] = segment.map((end, index) =>
        this.project(...(depths[index] > NEAR_SHARE ? end : crossing)),
      );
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

/** A level, square picture. A canvas has no perspective, so it goes on in tiles that need almost none. */
function drawOnGround({ context, project }, { canvas, centerM: [x, y, z], sideM }) {
  const tilePx = canvas.width / GROUND_TILES;
  const corner = (column, row) =>
    project(x + (column / GROUND_TILES - 0.5) * sideM, y - (row / GROUND_TILES - 0.5) * sideM, z);
  for (let row = 0; row < GROUND_TILES; row++) {
    for (let column = 0; column < GROUND_TILES; column++) {
      const [first, ...others] = [corner(column, row), corner(column + 1, row), corner(column, row + 1)];
      if (![first, ...others].every(([, , depth]) => depth > NEAR_SHARE)) continue;
      const steps = others.flatMap((other) => [0, 1].map((axis) => (other[axis] - first[axis]) / tilePx));
      const sidePx = tilePx + 1; // The overlap hides the seams.
      context.save();
      context.transform(...steps, first[0], first[1]);
      context.drawImage(canvas, column * tilePx, row * tilePx, sidePx, sidePx, 0, 0, sidePx, sidePx);
      context.restore();
    }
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
    const line = (atM) =>
      [-reachM, reachM].map((alongM) => middle.with(axis, atM).with(other, middle[other] + alongM));
    const fading = (opacity) => {
      const fade = context.createRadialGradient(
        across,
        down,
        0,
        across,
        down,
        (isFlat ? 1.2 : 0.55) * camera.width,
      );
      fade.addColorStop(0, `rgb(${GRID_COLOR} / ${opacity})`);
      fade.addColorStop(1, `rgb(${GRID_COLOR} / 0)`);
      return fade;
    };
    if (!Number.isFinite(across + down)) return;
    pen.stroke(placesM.map(line), fading(0.15));
    pen.stroke([line(0)], fading(0.22));
    if (facing >= 0)
      numberLines(
        pen,
        camera,
        placesM.map((atM) => [atM, middle.with(axis, atM)]),
        axis === inPlane[0],
      );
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

/** From the scene center toward each radar, for as long as it is looking. */
function drawLinesOfSight(pen, tracks, lengthM) {
  for (const track of tracks) {
    const place = track.findLast((subaperture) => subaperture.place)?.place;
    const end = place?.map((value) => (value * lengthM) / Math.hypot(...place));
    if (end) pen.stroke([[[0, 0, 0], end]], `${platformColor(track[0].platform)}70`, { dashes: [3, 5] });
  }
}

/** The tracks lie far outside the picture, so they get a small one of their own, turned the same way. */
function drawTrackInset(context, camera, tracks) {
  const placesOf = (track) => track.map((subaperture) => subaperture.place).filter(Boolean);
  const farthest = tracks.flatMap(placesOf).reduce((most, place) => Math.max(most, Math.hypot(...place)), 0);
  if (farthest === 0) return;
  const { azimuthDeg, elevationDeg } = camera.pose;
  const { right, up } = axesOf({ azimuthDeg, elevationDeg: Math.max(elevationDeg, INSET.leastElevationDeg) });
  const [across, down] = [camera.width - INSET.fromRightPx, INSET.fromTopPx];
  const scale = INSET.radiusPx / farthest;
  const pen = new Pen(context, (...place) => [
    across + scale * dot(place, right),
    down - scale * dot(place, up),
    1,
  ]);
  const joined = (places) => places.slice(1).map((place, index) => [places[index], place]);

  for (const track of tracks) {
    const [places, color] = [placesOf(track), platformColor(track[0].platform)];
    const radar = places.at(-1);
    if (!radar) continue;
    pen.stroke([...joined(places.map((place) => place.with(2, 0))), [radar, radar.with(2, 0)]], `${color}28`);
    pen.stroke(joined(places), `${color}b0`, { width: 1.3 });
    pen.stroke([[radar, [0, 0, 0]]], SIGHT_COLOR, { dashes: [2, 3] });
    pen.dot(radar, `${color}40`, 7);
    pen.dot(radar, color, 3);
  }
  pen.dot([0, 0, 0], SIGHT_COLOR, 2.5);
  context.fillStyle = LABEL_COLOR;
  context.fillText("track", across, down + 30);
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
