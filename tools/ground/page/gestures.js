// Mouse, touch and keys on the cloud.

const CLICK_SLACK_PX = 4;
const KEY_STEP_PX = 20;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_KEYS = { "+": 0.8, "=": 0.8, "-": 1.25 };

export function listenForGestures(canvas, camera, { onMove, onClick, onDoubleClick }) {
  const pointers = new Map();
  let travelPx = 0;
  const place = (event) => [event.offsetX, event.offsetY];
  const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

  canvas.onpointerdown = (event) => {
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, place(event));
    travelPx = 0;
  };
  canvas.onpointermove = (event) => {
    const [before, now] = [pointers.get(event.pointerId), place(event)];
    if (!before) return;
    pointers.set(event.pointerId, now);
    travelPx += apart(before, now);
    if (travelPx < CLICK_SLACK_PX) return;
    const [across, down] = [now[0] - before[0], now[1] - before[1]];
    const otherFinger = [...pointers.values()].find((other) => other !== now);
    if (otherFinger) {
      camera.pan(across / 2, down / 2);
      camera.zoom((apart(before, otherFinger) + 1) / (apart(now, otherFinger) + 1));
    } else if (event.buttons === 1 && !event.shiftKey) camera.orbit(across, down);
    else camera.pan(across, down);
    onMove();
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onclick = (event) => {
    if (travelPx < CLICK_SLACK_PX) onClick(...place(event));
  };
  canvas.ondblclick = onDoubleClick;
  canvas.oncontextmenu = (event) => event.preventDefault();

  const onWheel = (event) => {
    event.preventDefault();
    const scrolledPx = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    camera.zoom(Math.exp(scrolledPx / 700), ...place(event));
    onMove();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  canvas.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const stepPx = ARROWS[event.key]?.map((sign) => sign * KEY_STEP_PX);
    if (stepPx && event.shiftKey) camera.pan(...stepPx);
    else if (stepPx) camera.orbit(...stepPx);
    else if (event.key in ZOOM_KEYS) camera.zoom(ZOOM_KEYS[event.key]);
    else return;
    event.preventDefault();
    onMove();
  };
}
