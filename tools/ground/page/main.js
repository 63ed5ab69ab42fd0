// Joins the parts. Whatever changes marks what is stale, and one animation frame brings that up to date.

import { explain, request } from "./api.js";
import { Pen, drawBackdrop } from "./backdrop.js";
import { Camera } from "./camera.js";
import { Centers } from "./centers.js";
import { ColorMenu, rejectedScale } from "./colors.js";
import { listAircraft, offerControls } from "./control.js";
import { ENOUGH_LOOKS } from "./coverage.js";
import { byId, fillList, freshContext, press, setText } from "./dom.js";
import { Feed } from "./feed.js";
import { Filters } from "./filters.js";
import { listFlights } from "./flights.js";
import { listenForGestures } from "./gestures.js";
import { Glrt } from "./glrt.js";
import { showHealth } from "./health.js";
import { Inspector, nearestOf } from "./inspector.js";
import { remember } from "./memory.js";
import { formatCount } from "./numbers.js";
import { Renderer } from "./renderer.js";
import { Ruler } from "./ruler.js";
import { saveCloud, savePicture } from "./saving.js";
import { landmarks, sceneCenter } from "./site.js";
import { StatusPanel } from "./status.js";
import { Surface } from "./surface.js";
import { Timeline } from "./timeline.js";

/** While a large cloud loads, it is drawn again only when it has grown this many times over. */
const LOADING_GROWTH = 4;

const { title, formats, kinds, control } = await (await request("about")).json();
const stale = new Set();
const canvas = byId("cloud");
const camera = new Camera();
const feed = new Feed({ onPoints, onStatus });
const colors = new ColorMenu(() => refresh("scales", "picture"));
const filters = new Filters(() => refresh("tally", "picture"));
const timeline = new Timeline(onTime);
const inspector = new Inspector();
const ruler = new Ruler(() => refresh("tally", "picture"));
const statusPanel = new StatusPanel();
const centers = new Centers(kinds);
const glrt = new Glrt(() => refresh("picture"));
const surface = new Surface(onSurface);
/** By the id of their canvas. */
const renderers = new Map();
let ownNotice = "";
let pendingFrame = null;
let drawnLooks = 0;
let lastMoment = "";

const layer = () => (feed.wantsFused ? feed.fused : feed.looks);
const showsRejected = () => byId("show-rejected").checked && feed.rejected.count > 0;
const showsCoverage = () => byId("show-coverage").checked && feed.flight.coverage.isKnown;
/** What the camera and the grid are fitted to. */
const subject = () => (layer().count > 0 ? layer() : showsRejected() ? feed.rejected : centers.outline);
const hasOnlyCenters = () => feed.looks.count === 0 && feed.centers.count > 0;
const counted = () => (hasOnlyCenters() ? feed.centers : layer());
const limits = () => [...filters.limits, ...timeline.limits];

function refresh(...parts) {
  for (const part of parts) stale.add(part);
  canvas.setAttribute("aria-busy", true);
  pendingFrame ??= requestAnimationFrame(onFrame);
}

function onPoints() {
  const growth = feed.looks.count / drawnLooks;
  if (feed.isLoading && growth > 1 && growth < LOADING_GROWTH) return refresh("tally");
  drawnLooks = feed.looks.count;
  timeline.update(feed.flight);
  centers.update(feed.centers);
  refresh("scales", "framing", "tally", "picture");
}

function onSurface() {
  setText(byId("notice"), notice());
  refresh("framing", "picture");
}

function onStatus() {
  showHealth(feed);
  listAircraft(feed.flight.links);
  if (!feed.trouble) listFlights(feed.flight.platforms);
  statusPanel.update(feed, timeline.untilS);
  glrt.follow(feed.flight);
  surface.follow(feed);
  setText(byId("notice"), notice());
  onTime();
}

/** A spotlight's picture changes with time only when a subaperture is crossed, or the flight ends. */
function onTime() {
  const flown = feed.flight.tracks(timeline.untilS).map((track) => track.length);
  const { isTiled, isOver } = feed.flight;
  const moment = String([flown, isTiled ? timeline.untilS : timeline.untilS === Infinity, isOver]);
  if (moment === lastMoment || feed.isLoading) return;
  lastMoment = moment;
  statusPanel.update(feed, timeline.untilS);
  refresh("framing", "tally", "picture");
}

function notice() {
  if (feed.trouble) return `${feed.trouble} Trying again…`;
  if (ownNotice) return ownNotice;
  if (feed.isLoading) return "Loading…";
  if (feed.warning) return feed.warning;
  if (feed.wantsFused && feed.fusingTrouble) return feed.fusingTrouble;
  if (surface.trouble) return surface.trouble;
  if (feed.isFusing && (feed.flight.isOver || feed.fused.count === 0)) return "Fusing looks…";
  if (layer().count > 0 || subject().count > 0 || feed.surfaceCursor > 0) return "";
  return feed.flight.isOver ? "There are no points." : "Waiting for the first points…";
}

function onFrame(nowMs) {
  pendingFrame = null;
  if (stale.delete("scales")) {
    colors.update(layer(), feed.flight.platforms);
    byId("coloring").parentElement.hidden = hasOnlyCenters();
    filters.update(counted());
  }
  if (stale.delete("framing")) frame();
  if (stale.delete("tally")) showTally();
  const isMoving = camera.step(nowMs);
  const unfinished = () => [...renderers.values()].filter((each) => !each.isComplete && !feed.isLoading);
  if (stale.delete("picture") || isMoving) beginPicture();
  else for (const renderer of unfinished()) renderer.drawPass();
  if (isMoving || unfinished().length > 0) refresh();
  else canvas.setAttribute("aria-busy", feed.isLoading || feed.isFusing || surface.isBehind);
}

function frame() {
  // Seen from the front or the side, a track high above would leave no room for the heights of points.
  const showsTrack = byId("show-track").checked && ["oblique", "top"].includes(camera.view);
  camera.frame(subject(), landmarks(subject(), feed.flight, surface.rim, showsTrack));
}

function beginPicture() {
  const tracks = feed.flight.tracks(timeline.untilS);
  const isUnderWay = !feed.flight.isOver || timeline.untilS < Infinity;
  const look = {
    scale: colors.scale,
    limits: limits(),
    size: 2 ** byId("size").value,
    opacity: 2 ** byId("opacity").value,
    fresh: isUnderWay && !layer().isFused ? feed.flight.freshness(timeline.untilS) : {},
  };
  drawLayer("cloud", layer(), look);
  byId("rejected").hidden = !showsRejected();
  const rejectedLook = { ...look, scale: rejectedScale(), fresh: {} };
  if (showsRejected()) drawLayer("rejected", feed.rejected, rejectedLook);
  centers.draw(camera, limits());
  drawBackdrop(byId("backdrop"), camera, subject(), {
    centerM: sceneCenter(subject(), feed.flight),
    litRim: feed.flight.litRim,
    ground: glrt.ground,
    relief: surface.draw(camera),
    coverage: showsCoverage() ? feed.flight.coverage : null,
    tracks: byId("show-track").checked ? tracks : [],
    isUnderWay,
    showsGrid: byId("show-grid").checked,
  });
  byId("overlay").hidden = ruler.ends.length === 0;
  if (ruler.ends.length > 0) ruler.draw(new Pen(freshContext(byId("overlay")), camera.projector()));
  inspector.placeMarker(camera);
  press(byId("views"), "view", camera.view);
}

function drawLayer(id, points, look) {
  renderers.get(id)?.begin(points, camera, look);
  renderers.get(id)?.drawPass();
}

function showTally() {
  for (const name of ["rejected", "centers"]) {
    const { parentElement: toggle } = byId(`show-${name}`);
    toggle.hidden = feed[name].count === 0;
    setText(toggle.lastElementChild, formatCount(feed[name].count));
  }
  const { count } = counted();
  const shown =
    limits().length > 0 ? counted().passing(limits()).reduce((sum, passes) => sum + passes, 0) : count;
  const isFused = feed.wantsFused || feed.looks.isFused;
  const unit = hasOnlyCenters() ? "centers" : isFused ? "scatterers" : "points";
  setText(byId("count"), formatCount(shown));
  setText(byId("count-unit"), shown < count ? `of ${formatCount(count)} ${unit}` : unit);
  press(byId("layers"), "layer", isFused ? "fused" : "looks");
  byId("layers").firstElementChild.disabled = feed.looks.isFused;
  byId("save-shown").hidden = limits().length === 0;
  if (ruler.isOn) ruler.update(layer(), limits());
  showCoverage();
}

function showCoverage() {
  byId("show-coverage").parentElement.hidden = !feed.flight.coverage.isKnown;
  if (!showsCoverage()) return fillList(byId("coverage"), []);
  const { enough, lacking } = feed.flight.coverage.areasM2;
  fillList(byId("coverage"), [
    ["Enough looks", `${formatCount(enough)} m²`, `Green: ${ENOUGH_LOOKS} or more`],
    ["Fly again", `${formatCount(lacking)} m²`, `Amber: lit, but with under ${ENOUGH_LOOKS} sound looks`],
  ]);
}

function startRenderer(id) {
  try {
    renderers.set(id, new Renderer(byId(id)));
  } catch (error) {
    ownNotice = error.message;
  }
  refresh("picture");
}

function chooseView(view) {
  camera.view = view;
  refresh("framing", "picture");
}

function chooseLayer(name) {
  feed.wantsFused = name === "fused" && !feed.looks.isFused;
  inspector.close();
  onPoints();
  onStatus();
}

function onToggle() {
  inspector.close();
  refresh("framing", "picture");
}

async function onSaveCloud({ target: button }) {
  button.disabled = true;
  ownNotice = "Saving the cloud…";
  onStatus();
  try {
    const shown = button.id === "save-shown" ? { limits: limits(), rejected: showsRejected() } : null;
    await saveCloud(feed.wantsFused ? "fused" : "looks", byId("format").value, shown);
    ownNotice = "";
  } catch (error) {
    ownNotice = `Not saved: ${explain(error)}`;
  }
  button.disabled = false;
  onStatus();
}

function listen() {
  const viewButtons = [...byId("views").children];
  for (const button of viewButtons) button.onclick = () => chooseView(button.dataset.view);
  for (const button of byId("layers").children) button.onclick = () => chooseLayer(button.dataset.layer);
  for (const id of ["size", "opacity", "show-grid"]) byId(id).oninput = () => refresh("picture");
  byId("show-track").oninput = () => refresh("framing", "picture");
  byId("show-centers").oninput = onToggle;
  byId("show-rejected").oninput = () => {
    if (!renderers.has("rejected")) startRenderer("rejected");
    onToggle();
  };
  byId("show-coverage").oninput = () => refresh("tally", "picture");
  byId("save-cloud").onclick = byId("save-shown").onclick = onSaveCloud;
  byId("save-picture").onclick = () =>
    savePicture([layer().count > 0 && colors.scale, surface.scale], centers);
  addEventListener("keydown", ({ key, ctrlKey, metaKey, altKey, target }) => {
    if (target.type === "number") return;
    if (key === "Escape") byId("close-inspector").click();
    else if (!(ctrlKey || metaKey || altKey)) viewButtons[key - 1]?.click();
  });
  listenForGestures(canvas, camera, {
    onMove: () => refresh("picture"),
    onClick: (...place) => {
      const layers = showsRejected() ? [layer(), feed.rejected] : [layer()];
      if (ruler.isOn) {
        const nearest = nearestOf(layers, camera, limits(), place);
        if (nearest.index >= 0) ruler.add(nearest.layer.position(nearest.index));
        return refresh("tally", "picture");
      }
      inspector.pick(centers, layers, camera, limits(), feed.flight.platforms, place);
      inspector.placeMarker(camera);
    },
    onDoubleClick: () => {
      if (inspector.position) camera.centerOn(inspector.position);
      refresh("picture");
    },
  });
  for (const id of ["cloud", "rejected"]) {
    byId(id).addEventListener("webglcontextlost", (event) => {
      event.preventDefault(); // Asks the browser to restore it.
      renderers.delete(id);
    });
    byId(id).addEventListener("webglcontextrestored", () => startRenderer(id));
  }
  new ResizeObserver(onResize).observe(canvas);
}

function onResize() {
  Object.assign(camera, { width: canvas.clientWidth || 1, height: canvas.clientHeight || 1 });
  refresh("scales", "framing", "picture");
}

remember(title, { camera, filters });
if (control) offerControls();
onResize();
startRenderer("cloud");
listen();
feed.follow();

document.title = `${title} · ifsar`;
setText(byId("title"), title);
byId("format").append(...formats.map((suffix) => new Option(suffix.slice(1).toUpperCase(), suffix)));
