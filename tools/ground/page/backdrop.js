// What lies behind the points: the metric grid, the relief, the axes, and each platform's track and what it looks at.

import { NEAR_SHARE, axesOf, bounds, boxAround } from "./camera.js";
import { platformColor } from "./colors.js";
import { freshContext } from "./dom.js";
import { dot, formatNumber, minus, mix, roundStep, withUnit } from "./numbers.js";

const GROUND_PATCHES = 16;
const GRID_CELL_PX = 44;
const GRID_COLOR = "125 160 210";
const LABEL_COLOR = "#8796ab";
const AXIS_COLORS = { x: "#ff7b8a", y: "#6fe6a0", z: "#6fb4ff" };
const SIGHT_COLOR = "#ffc857";
const INSET = { radiusPx: 58, fromRightPx: 88, fromTopPx: 116, leastElevationDeg: 20 };

export function drawBackdrop(canvas, camera, layer, scene) {
  const { tracks, isUnderWay, showsGrid, ground, relief, coverage, centerM, litRim } = scene;
  const context = freshContext(canvas);
  context.fillStyle = getComputedStyle(canvas).getPropertyValue("--stage");
  context.fillRect(0, 0, camera.width, camera.height);
  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  context.textAlign = "center";
  context.textBaseline = "middle";

  const pen = new Pen(context, camera.projector());
  if (ground) drawOnGround(pen, ground);
  if (showsGrid) drawGrid(pen, camera, centerM[2]);
  if (relief) context.drawImage(relief, 0, 0, camera.width, camera.height);
  coverage?.draw(pen);
  const tiled = tracks.filter(([first]) => first.isTiled);
  const spotlights = tracks.filter(([first]) => !first.isTiled);
  if (isUnderWay) drawLinesOfSight(pen, spotlights, centerM, 4 * bounds(layer).radiusM);
  for (const track of tiled) drawTiledTrack(pen, track, isUnderWay);
  if (tiled.length === 0) drawTrackInset(context, camera, tracks);
  else drawSiteInset(context, camera, tracks, litRim, isUnderWay);
  drawAxes(context, camera);
}

const joined = (places) => places.slice(1).map((place, index) => [places[index], place]);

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

  /** Fills the part of a polygon that lies before the camera. */
  fill(corners, style) {
    this.fillAll([corners], style);
  }

  /** As one shape, so that neighbors leave no seam. */
  fillAll(polygons, style) {
    const shape = new Path2D();
    for (const corners of polygons) shape.addPath(this.#outline(corners));
    this.context.fillStyle = style;
    this.context.fill(shape);
  }

  #outline(corners) {
    const path = new Path2D();
    for (const [from, to] of joined([...corners, corners[0]])) {
      const [fromDepth, toDepth] = [from, to].map((end) => this.project(...end)[2]);
      const share = (NEAR_SHARE - fromDepth) / (toDepth - fromDepth);
      const seen = fromDepth > NEAR_SHARE ? [from] : [];
      if (share > 0 && share < 1) seen.push(from.map((value, axis) => mix(value, to[axis], share)));
      for (const position of seen) path.lineTo(...this.project(...position).slice(0, 2));
    }
    return path;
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

/** A level picture. A canvas has no perspective, so it goes on in patches that need almost none. */
function drawOnGround({ context, project }, { canvas, centerM: [x, y, z], sideM }) {
  const { width, height } = canvas;
  const [patchPx, pixelM] = [Math.ceil(Math.sqrt(width * height) / GROUND_PATCHES), sideM / width];
  const corner = (column, row) =>
    project(x + (column - width / 2) * pixelM, y - (row - height / 2) * pixelM, z);
  for (let row = 0; row < height; row += patchPx) {
    for (let column = 0; column < width; column += patchPx) {
      const first = corner(column, row);
      const others = [corner(column + patchPx, row), corner(column, row + patchPx)];
      if (![first, ...others].every(([, , depth]) => depth > NEAR_SHARE)) continue;
      const steps = others.flatMap((other) => [0, 1].map((axis) => (other[axis] - first[axis]) / patchPx));
      const sidePx = patchPx + 1; // The overlap hides the seams.
      context.save();
      context.transform(...steps, first[0], first[1]);
      context.drawImage(canvas, column, row, sidePx, sidePx, 0, 0, sidePx, sidePx);
      context.restore();
    }
  }
}

/** On the ground, or upright when the ground is seen edge on. A view along an axis gets numbered lines. */
function drawGrid(pen, camera, groundM) {
  const { toward } = camera.axes;
  const isFlat = camera.pose.perspective < 0.01;
  const facing = isFlat ? toward.findIndex((part) => Math.abs(part) > 0.999) : -1;
  const normal = facing < 0 ? 2 : facing;
  const inPlane = [0, 1, 2].filter((axis) => axis !== normal);
  const stepM = roundStep(GRID_CELL_PX / camera.pixelsPerM);
  const reachM = Math.max(camera.width, camera.height) / camera.pixelsPerM;
  const middle = camera.target.with(normal, normal === 2 ? groundM : camera.target[normal]);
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
function drawLinesOfSight(pen, tracks, centerM, lengthM) {
  for (const track of tracks) {
    const place = track.findLast((subaperture) => subaperture.place)?.place;
    const end = place?.map((value, axis) => centerM[axis] + (value * lengthM) / Math.hypot(...place));
    if (end) pen.stroke([[centerM, end]], `${platformColor(track[0].platform)}70`, { dashes: [3, 5] });
  }
}

/** The path so far and, while the flight is under way, the radar and the ground that it lights. */
function drawTiledTrack(pen, track, isUnderWay) {
  const path = [...new Set(track.map((moment) => moment.antennaM).filter(Boolean))];
  const [{ lit = [], platform }, radar] = [track.at(-1), path.at(-1)];
  const color = platformColor(platform);
  for (const outline of isUnderWay ? lit : []) {
    pen.fill(outline, `${SIGHT_COLOR}1c`);
    pen.stroke(joined([...outline, outline[0]]), `${SIGHT_COLOR}c0`);
    if (radar) pen.stroke([[radar, boxAround(outline).center]], `${SIGHT_COLOR}90`, { dashes: [3, 5] });
  }
  pen.stroke(joined(path), `${color}b0`, { width: 1.3 });
  if (!radar) return;
  if (isUnderWay) pen.dot(radar, `${color}40`, 7);
  pen.dot(radar, color, 3);
}

/** A map of the tracks and of all ground that was lit, for when the picture does not hold them. */
function drawSiteInset(context, camera, tracks, litRim, isUnderWay) {
  const places = tracks.flatMap((track) => track.map((moment) => moment.antennaM)).filter(Boolean);
  const project = camera.projector();
  const isInPicture = (place) => {
    const [across, down, depth] = project(...place);
    return depth > NEAR_SHARE && across >= 0 && across <= camera.width && down >= 0 && down <= camera.height;
  };
  if (places.every(isInPicture)) return;
  const { center, radiusM } = boxAround([...places, ...litRim]);
  const pen = insetPen(context, camera, center, radiusM);
  if (litRim.length > 0) pen.fill(litRim, `rgb(${GRID_COLOR} / 0.25)`);
  for (const track of tracks) drawTiledTrack(pen, track, isUnderWay);
  context.fillStyle = LABEL_COLOR;
  context.fillText("track", camera.width - INSET.fromRightPx, INSET.fromTopPx + INSET.radiusPx + 8);
}

/** Draws what lies within `radiusM` of a center into the inset, turned like the picture. */
function insetPen(context, camera, centerM, radiusM) {
  const { azimuthDeg, elevationDeg } = camera.pose;
  const { right, up } = axesOf({ azimuthDeg, elevationDeg: Math.max(elevationDeg, INSET.leastElevationDeg) });
  const scale = INSET.radiusPx / radiusM;
  return new Pen(context, (...place) => [
    camera.width - INSET.fromRightPx + scale * dot(minus(place, centerM), right),
    INSET.fromTopPx - scale * dot(minus(place, centerM), up),
    1,
  ]);
}

/** A spotlight's tracks lie far outside the picture, so they get a small one of their own. */
function drawTrackInset(context, camera, tracks) {
  const placesOf = (track) => track.map((subaperture) => subaperture.place).filter(Boolean);
  const farthest = tracks.flatMap(placesOf).reduce((most, place) => Math.max(most, Math.hypot(...place)), 0);
  if (farthest === 0) return;
  const pen = insetPen(context, camera, [0, 0, 0], farthest);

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
  context.fillText("track", camera.width - INSET.fromRightPx, INSET.fromTopPx + 30);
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
