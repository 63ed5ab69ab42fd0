// Where the scene lies, since the origin means nothing: what to frame, the ground's height and the center.

import { bounds, boxAround } from "./camera.js";

/** The track is framed with the ground unless that makes the picture this many times smaller. */
const TRACK_SHRINKAGE = 3;
/** Points this near to z = 0 stand on it. */
const GROUND_REACH_M = 20;

/** Positions for the camera to show besides the layer's points: of ground, and of the radar. */
export function landmarks(layer, flight, surfaceRim, showsTrack) {
  const hasResult = layer.count > 0 || surfaceRim.length > 0;
  const ground = [...(flight.isOver && hasResult ? [] : flight.litRim), ...surfaceRim];
  const path = showsTrack ? flight.pathRim : [];
  const { low, high } = bounds(layer);
  const site = layer.count > 0 ? [...ground, low, high] : ground;
  const isNear = boxAround([...site, ...path]).radiusM < TRACK_SHRINKAGE * boxAround(site).radiusM;
  return { ground, path: isNear || site.length === 0 ? path : [] };
}

/** The point on the ground that a spotlight flight looks at. The grid lies at its height. */
export function sceneCenter(layer, flight) {
  const { low, high, center, radiusM } = bounds(layer);
  const standsOnZero = low[2] < GROUND_REACH_M && high[2] > -GROUND_REACH_M;
  const groundM = flight.groundM ?? (standsOnZero ? 0 : low[2]);
  const isAtOrigin = Math.hypot(center[0], center[1]) < radiusM + GROUND_REACH_M;
  return (flight.centerM ?? (isAtOrigin ? [0, 0, 0] : center)).with(2, groundM);
}
