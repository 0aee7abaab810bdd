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

/** The lines of a legend or a tooltip. */
export function showKeys(parent, keys) {
  fill(parent, "key-row", keys, ({ name, value = "", colour, tone }, row) => {
    row.style.setProperty("--colour", colour ?? "");
    row.classList.toggle("plain", !colour);
    setTone(row, tone);
    return { name, value };
  });
}

export function setTone(element, tone) {
  if (tone) element.dataset.tone = tone;
  else delete element.dataset.tone;
}

/** A long name is cut in its middle, since names that are alike mostly differ in their last words. */
export function writeName(element, name) {
  const [, head, tail] = (name.length > 16 && name.match(/^(.+?)([\s_.:/-].{1,11})$/u)) || [name, name, ""];
  fill(element, "name-part", [head, tail], (words, part) => write(part, words));
}

/** For a click, Enter or the space bar. It acts on what the row held when it was pressed, since rows change by the moment. */
export function onPress(row, act) {
  row.onpointerdown = () => (row.pressed = act);
  row.onclick = () => {
    (row.pressed ?? act)();
    row.pressed = null;
  };
  row.onkeydown = (event) => {
    if (event.target !== row || !["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    act();
  };
}
