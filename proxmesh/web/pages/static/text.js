// Elements and numbers. Strings only ever become text nodes, so ids and messages stay text.

const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function element(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function shape(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function button(text, title, onClick) {
  const node = element("button", { type: "button", title }, text);
  node.addEventListener("click", onClick);
  return node;
}

const pill = (word) => element("span", { class: "pill", "data-tone": word }, word);

/** Entries for a `.key`, which explains colours. */
const keyOf = (tones) => [...new Set(tones)].map((tone) => element("span", { "data-tone": tone }, tone));
const linkKeyOf = (tones) =>
  [...new Set(tones)].map((tone) => element("span", { "data-tone": tone, class: "wire" }, `link ${tone}`));

/** The value of a colour variable, for a canvas. */
const colour = (name, node = document.body) => getComputedStyle(node).getPropertyValue(name);

const whole = (count) => count.toLocaleString("en-US");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const capitalised = (text) => text.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
const clipped = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function figure(value, digits = 3) {
  const short = Number(value.toPrecision(digits));
  const plain = short === 0 || (Math.abs(short) >= 1e-3 && Math.abs(short) < 1e6);
  return (plain ? String(short) : short.toExponential().replace("+", "")).replaceAll("-", "−");
}

function duration(seconds) {
  if (seconds < 100) return `${seconds.toFixed(1)} s`;
  return seconds < 6000 ? `${(seconds / 60).toFixed(1)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

function bytes(count) {
  const power = Math.min(4, Math.floor(Math.log10(Math.max(count, 1)) / 3));
  return `${figure(count / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

function agentName(topology, id) {
  return Object.hasOwn(topology.labels, id) ? topology.labels[id] : id;
}
