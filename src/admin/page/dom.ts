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

/**
 * Replaces an element's children, unless they are unchanged or the reader has selected text in
 * them, perhaps to copy it.
 */
export function fill(id: string, ...children: Child[]): void {
  const target = byId(id);
  const selection = getSelection();
  if (selection?.isCollapsed === false && target.contains(selection.anchorNode)) return;
  const next = target.cloneNode() as HTMLElement;
  next.append(...children.filter(isPresent));
  if (!next.isEqualNode(target)) target.replaceChildren(...Array.from(next.childNodes));
}
