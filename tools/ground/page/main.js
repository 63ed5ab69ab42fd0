// Joins the parts. Whatever changes marks what is stale, and one animation frame brings that up to date.

import { explain, request } from "./api.js";
import { drawBackdrop } from "./backdrop.js";
import { Camera } from "./camera.js";
import { ColorMenu } from "./colors.js";
import { byId, press, setText } from "./dom.js";
import { Feed } from "./feed.js";
import { Filters } from "./filters.js";
import { listenForGestures } from "./gestures.js";
import { Inspector } from "./inspector.js";
import { formatCount } from "./numbers.js";
import { Renderer } from "./renderer.js";
import { saveCloud, savePicture } from "./saving.js";
import { StatusPanel } from "./status.js";
import { Timeline } from "./timeline.js";

/** While a large cloud loads, it is drawn again only when it has grown this many times over. */
const LOADING_GROWTH = 4;

const stale = new Set();
const canvas = byId("cloud");
const camera = new Camera();
const feed = new Feed({ onPoints, onStatus });
const colors = new ColorMenu(() => refresh("scales", "picture"));
const filters = new Filters(() => refresh("tally", "picture"));
const timeline = new Timeline(onTime);
const inspector = new Inspector();
const statusPanel = new StatusPanel();
let renderer = null;
let ownNotice = "";
let pendingFrame = null;
let drawnLooks = 0;
let lastMoment = "";

const layer = () => (feed.wantsFused ? feed.fused : feed.looks);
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
  refresh("scales", "framing", "tally", "picture");
}

function onStatus() {
  statusPanel.update(feed, timeline.untilS);
  setText(byId("notice"), notice());
  onTime();
}

/** The picture changes with time only when a subaperture is crossed, or the flight ends. */
function onTime() {
  const flown = feed.flight.tracks(timeline.untilS).map((track) => track.length);
  const moment = String([flown, timeline.untilS === Infinity, feed.flight.isOver]);
  if (moment === lastMoment || feed.isLoading) return;
  lastMoment = moment;
  statusPanel.update(feed, timeline.untilS);
  refresh("tally", "picture");
}

function notice() {
  if (feed.trouble) return `${feed.trouble} Trying again…`;
  if (ownNotice) return ownNotice;
  if (feed.isLoading) return "Loading…";
  if (feed.wantsFused && feed.fusingTrouble) return feed.fusingTrouble;
  if (feed.isFusing && (feed.flight.isOver || feed.fused.count === 0)) return "Fusing looks…";
  if (layer().count > 0) return "";
  return feed.flight.isOver ? "There are no points." : "Waiting for the first points…";
}

function onFrame(nowMs) {
  pendingFrame = null;
  if (stale.delete("scales")) {
    colors.update(layer(), feed.flight.platforms);
    filters.update(layer());
  }
  if (stale.delete("framing")) camera.frame(layer());
  if (stale.delete("tally")) showTally();
  const isMoving = camera.step(nowMs);
  const isUnfinished = () => renderer?.isComplete === false && !feed.isLoading;
  if (stale.delete("picture") || isMoving) beginPicture();
  else if (isUnfinished()) renderer.drawPass();
  if (isMoving || isUnfinished()) refresh();
  else canvas.setAttribute("aria-busy", feed.isLoading || feed.isFusing);
}

function beginPicture() {
  const tracks = feed.flight.tracks(timeline.untilS);
  const isUnderWay = !feed.flight.isOver || timeline.untilS < Infinity;
  const newestS = Math.max(...tracks.map((track) => track.at(-1).timeS));
  renderer?.begin(layer(), camera, {
    scale: colors.scale,
    limits: limits(),
    size: 2 ** byId("size").value,
    opacity: 2 ** byId("opacity").value,
    freshFromS: isUnderWay && !layer().isFused ? newestS : Infinity,
  });
  renderer?.drawPass();
  drawBackdrop(byId("backdrop"), camera, layer(), {
    tracks: byId("show-track").checked ? tracks : [],
    isUnderWay,
    showsGrid: byId("show-grid").checked,
  });
  inspector.placeMarker(camera);
  press(byId("views"), "view", camera.view);
}

function showTally() {
  const { count } = layer();
  const shown =
    limits().length > 0
      ? layer()
          .passing(limits())
          .reduce((sum, passes) => sum + passes, 0)
      : count;
  const isFused = feed.wantsFused || feed.looks.isFused;
  const unit = isFused ? "scatterers" : "points";
  setText(byId("count"), formatCount(shown));
  setText(byId("count-unit"), shown < count ? `of ${formatCount(count)} ${unit}` : unit);
  press(byId("layers"), "layer", isFused ? "fused" : "looks");
  byId("layers").firstElementChild.disabled = feed.looks.isFused;
}

function startRenderer() {
  try {
    renderer = new Renderer(canvas);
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

async function onSaveCloud({ target: button }) {
  button.disabled = true;
  ownNotice = "Saving the cloud…";
  onStatus();
  try {
    await saveCloud(feed.wantsFused ? "fused" : "looks", byId("format").value);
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
  for (const id of ["size", "opacity", "show-grid", "show-track"])
    byId(id).oninput = () => refresh("picture");
  byId("save-cloud").onclick = onSaveCloud;
  byId("save-picture").onclick = () => savePicture(colors.scale);
  addEventListener("keydown", ({ key, ctrlKey, metaKey, altKey }) => {
    if (key === "Escape") byId("close-inspector").click();
    else if (!(ctrlKey || metaKey || altKey)) viewButtons[key - 1]?.click();
  });
  listenForGestures(canvas, camera, {
    onMove: () => refresh("picture"),
    onClick: (...place) => {
      inspector.pick(layer(), camera, limits(), feed.flight.platforms, place);
      inspector.placeMarker(camera);
    },
    onDoubleClick: () => {
      if (inspector.position) camera.centerOn(inspector.position);
      refresh("picture");
    },
  });
  canvas.addEventListener("webglcontextlost", (event) => {
    event.preventDefault(); // Asks the browser to restore it.
    renderer = null;
  });
  canvas.addEventListener("webglcontextrestored", startRenderer);
  new ResizeObserver(onResize).observe(canvas);
}

function onResize() {
  Object.assign(camera, { width: canvas.clientWidth || 1, height: canvas.clientHeight || 1 });
  refresh("scales", "framing", "picture");
}

onResize();
startRenderer();
listen();
feed.follow();

const { title, formats } = await (await request("about")).json();
document.title = `${title} · ifsar`;
setText(byId("title"), title);
byId("format").append(...formats.map((suffix) => new Option(suffix.slice(1).toUpperCase(), suffix)));
