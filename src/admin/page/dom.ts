/// <reference lib="dom" />
// Builds the page's elements. Strings only ever become text, so no name can be markup.

export type Child = Node | string | null | false;

const isPresent = (child: Child): child is Node | string => child !== null && child !== false;

export function element(tag: string, classes: string, ...children: Child[]): HTMLElement {
  const node = document.createElement(tag);
  if (classes !== '') node.className = classes;
  node.append(...children.filter(isPresent));
  return node;
}

export function shape(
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

/** Leaves alone what has not changed, or what the reader has selected in order to copy it. */
export function fill(id: string, ...children: Child[]): void {
  const target = byId(id);
  const selection = getSelection();
  if (selection?.isCollapsed === false && target.contains(selection.anchorNode)) return;
  const next = target.cloneNode() as HTMLElement;
  next.append(...children.filter(isPresent));
  if (!next.isEqualNode(target)) target.replaceChildren(...Array.from(next.childNodes));
}
