// Text goes into the page through textContent alone, so that no name from the wire becomes markup.

export const byId = (id) => document.getElementById(id);

export function write(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

/** Give `parent` a copy of the template for each item. `describe` returns the text for each class in it. */
export function fill(parent, template, items, describe) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) {
    parent.append(byId(template).content.firstElementChild.cloneNode(true));
  }
  items.forEach((item, index) => {
    const row = parent.children[index];
    for (const [name, text] of Object.entries(describe(item, row, index) ?? {})) {
      write(row.querySelector(`.${name}`), text);
    }
  });
}
