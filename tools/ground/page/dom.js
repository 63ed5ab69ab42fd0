// Small helpers for the page. Text only ever enters it as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Replaces a node's children unless they are the same already, which spares a repaint and a selection. */
export function fill(node, children) {
  const same = (child, index) => child.isEqualNode(node.children[index]);
  if (children.length !== node.children.length || !children.every(same)) node.replaceChildren(...children);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Fills a <dl> from rows of [name, value, tooltip]. */
export function fillList(list, rows) {
  const cells = ([name, value, title = name]) => [element("dt", { title }, name), element("dd", {}, value)];
  fill(list, rows.flatMap(cells));
}

/** Marks the one button of a group whose `data-<key>` is `value`. */
export function press(group, key, value) {
  for (const button of group.children) button.setAttribute("aria-pressed", button.dataset[key] === value);
}

/** Matches a canvas's pixels to the screen's, and returns its 2D context, cleared and in CSS pixels. */
export function freshContext(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}
