// The menu of a store's flights. Each has an address of its own, flight/N/.

import { request } from "./api.js";
import { byId, fill } from "./dom.js";

const [, root, shown = ""] = location.pathname.match(/^(.*?\/)(?:flight\/(\d+)\/)?[^/]*$/);
let listedFor = null;

/** The list is read again when the platforms' flights change. */
export async function listFlights(platforms) {
  const identity = String(platforms.map((platform) => platform.flight));
  if (identity === listedFor) return;
  listedFor = identity;
  const flights = await request("flights").then(
    (response) => response.json(),
    () => (listedFor = null),
  );
  if (!flights) return;
  const menu = byId("flights");
  const options = flights.map(({ number, name }) => new Option(`Flight ${number}: ${name}`, number));
  fill(menu, [new Option("Newest", ""), ...options]);
  menu.value = shown;
  menu.hidden = flights.length < 2 && !shown;
  menu.onchange = () => location.assign(menu.value ? `${root}flight/${menu.value}/` : root);
}
