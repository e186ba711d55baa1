// Builds elements, and brings the page in line with them. Nothing here parses HTML, so a peer's
// text can only ever be text.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {string | boolean | null | undefined | ((event: Event) => void)} Property */

const HANDLERS = /** @type {const} */ (["onclick", "oninput", "onfocus"]);

/**
 * @param {string} name A tag, then any classes, joined by dots.
 * @param {Record<string, Property>} properties Attributes, and those of `HANDLERS`.
 * @param {...(Child | Child[])} children
 * @returns {HTMLElement}
 */
export function h(name, properties, ...children) {
  const [tag = "div", ...classes] = name.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  for (const [key, value] of Object.entries(properties)) {
    if (typeof value === "function") {
      Object.assign(element, { [key]: value });
    } else if (typeof value === "string" || value === true) {
      element.setAttribute(key, value === true ? "" : value);
    }
  }
  element.append(...children.flat().flatMap((child) => (child ? [child] : [])));
  return element;
}

/**
 * @param {string} selector It must match something in index.html.
 * @returns {HTMLElement}
 */
export function find(selector) {
  return /** @type {HTMLElement} */ (document.querySelector(selector));
}

/**
 * Gives `parent` these children. A node that is there already stays, and with it the focus, the
 * scroll position and any selected text. `data-key` tells an element from its siblings.
 *
 * @param {Element} parent
 * @param {Node[]} wanted
 */
export function patch(parent, wanted) {
  const old = keyed([...parent.childNodes]);
  const next = [...keyed(wanted)].map(([key, node]) => {
    const kept = old.get(key);
    old.delete(key);
    return kept ? update(kept, node) : node;
  });
  old.forEach((node) => parent.removeChild(node));
  let place = parent.firstChild;
  for (const node of next) {
    if (node === place) {
      place = place.nextSibling;
    } else {
      parent.insertBefore(node, place);
    }
  }
}

/**
 * @param {Node[]} nodes
 * @returns {Map<string, Node>}
 */
function keyed(nodes) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  return new Map(
    nodes.map((node) => {
      const own = node instanceof HTMLElement ? (node.dataset.key ?? node.classList[0]) : "";
      const kind = `${node.nodeName} ${own}`;
      const count = (counts.get(kind) ?? 0) + 1;
      counts.set(kind, count);
      return [`${kind} ${count}`, node];
    }),
  );
}

/**
 * @param {Node} node
 * @param {Node} model
 * @returns {Node}
 */
function update(node, model) {
  if (node instanceof HTMLElement && model instanceof HTMLElement) {
    for (const name of new Set([...node.getAttributeNames(), ...model.getAttributeNames()])) {
      const value = model.getAttribute(name);
      if (value === null) {
        node.removeAttribute(name);
      } else if (value !== node.getAttribute(name)) {
        node.setAttribute(name, value);
      }
    }
    HANDLERS.forEach((name) => Object.assign(node, { [name]: model[name] }));
    patch(node, [...model.childNodes]);
  } else if (node.nodeValue !== model.nodeValue) {
    node.nodeValue = model.nodeValue;
  }
  return node;
}
