// Keeps the view and the filters through a reload of this tab.

/** Each of `parts` has a `state` that can be read and set. `title` tells what the tab shows. */
export function remember(title, parts) {
  const key = `ifsar ${location.pathname} ${title}`;
  try {
    const kept = JSON.parse(sessionStorage.getItem(key)) ?? {};
    for (const name in parts) if (kept[name]) parts[name].state = kept[name];
  } catch {
    return; // The browser allows no storage.
  }
  addEventListener("pagehide", () => {
    const states = Object.entries(parts).map(([name, part]) => [name, part.state]);
    sessionStorage.setItem(key, JSON.stringify(Object.fromEntries(states)));
  });
}
