// Elements and figures. Users' text only ever becomes text nodes, never markup.

export const $ = (selector) => document.querySelector(selector);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  for (const child of children.flat()) if (child != null && child !== false) element.append(child);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const figure = (value, digits = 3) =>
  value.toLocaleString("en", { maximumSignificantDigits: digits });

// Five digits, as `netdesign score` prints them.
export const score = (value) => (value === null ? "unusable" : figure(value, 5));

export const money = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// A criterion that is a logarithm has no meaningful ratio, so its change is a difference.
export function change(before, after, relative) {
  if (before === null || after === null || Math.abs(after - before) <= 1e-9 * Math.abs(before)) {
    return html("span");
  }
  const size = relative ? `${figure(100 * Math.abs(after / before - 1))}%` : figure(Math.abs(after - before));
  const word = after < before ? "better" : "worse";
  return html("span", { class: word }, `${size} ${word}`);
}
