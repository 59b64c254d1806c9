/// <reference lib="dom" />
// Builds the page's elements. Strings always become text nodes, so the name of a key or a shard
// cannot inject markup.

export type Child = Node | string | null | false;

const isPresent = (child: Child): child is Node | string => child !== null && child !== false;

export function element(tag: string, classes: string, ...children: Child[]): HTMLElement {
  const node = document.createElement(tag);
  if (classes !== '') node.className = classes;
  node.append(...children.filter(isPresent));
  return node;
}

export function svgElement(
  tag: string,
  attributes: Record<string, string | number>,
  ...children: Child[]
): SVGElement {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children.filter(isPresent));
  return node;
}

export function byId(id: string): HTMLElement {
  return document.getElementById(id)!;
}

function withChildren(target: HTMLElement, children: readonly Child[]): HTMLElement {
  const next = target.cloneNode() as HTMLElement;
  next.append(...children.filter(isPresent));
  return next;
}

function hasSelectedText(target: HTMLElement): boolean {
  const selection = getSelection();
  return selection?.isCollapsed === false && selection.getRangeAt(0).intersectsNode(target);
}

/**
 * Replaces an element's children. While the reader has selected text in them, perhaps to copy it,
 * they are kept, and the element is marked as paused once it is out of date.
 */
export function fill(id: string, ...children: Child[]): void {
  const target = byId(id);
  const next = withChildren(target, children);
  const isOutOfDate = !next.isEqualNode(target);
  const isPaused = isOutOfDate && hasSelectedText(target);
  target.classList.toggle('is-paused', isPaused);
  if (isOutOfDate && !isPaused) target.replaceChildren(...Array.from(next.childNodes));
}

/** Makes `target` equal to `next`, and keeps the nodes that they have in common. */
function patch(target: Element, next: Element): void {
  for (const name of target.getAttributeNames())
    if (!next.hasAttribute(name)) target.removeAttribute(name);
  for (const { name, value } of Array.from(next.attributes)) target.setAttribute(name, value);
  const present = Array.from(target.childNodes);
  for (const wanted of Array.from(next.childNodes)) {
    const node = present.shift();
    if (node === undefined) target.append(wanted);
    else if (node.isEqualNode(wanted)) continue;
    else if (node instanceof Element && node.nodeName === wanted.nodeName)
      patch(node, wanted as Element);
    else node.replaceWith(wanted);
  }
  for (const node of present) node.remove();
}

/**
 * Fills an element that shows health, and so must never pause. Selected text stays selected for as
 * long as that text is unchanged.
 */
export function fillWithoutPausing(id: string, ...children: Child[]): void {
  const target = byId(id);
  patch(target, withChildren(target, children));
}
