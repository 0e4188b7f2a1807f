// Building the page. Names only ever become text nodes.

const PALETTE = ["#4e79a7", "#59a14f", "#b07aa1", "#edc948", "#76b7b2", "#e15759", "#9c755f", "#ff9da7"];

const $ = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  return fill(element, children);
}

function fill(element, children) {
  element.replaceChildren();
  for (const child of [children].flat(Infinity)) if (child !== null && child !== false) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) => build(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const tooltip = (text) => svg("title", {}, text);
const swatch = (colour, text) => [html("span", { class: "swatch", style: `background: ${colour}` }), text];

const colourOf = (index) => PALETTE[index] ?? `hsl(${(index * 137.5) % 360} 55% ${45 + 10 * (index % 3)}%)`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const counted = (count, one, many = `${one}s`) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);

function listed(names, most = 12) {
  return names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
}

function duration(nanos) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, nanos)) / 3));
  return `${+(nanos / 1000 ** power).toFixed(4)} ${["ns", "µs", "ms", "s"][power]}`;
}

function rate(bits) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, bits)) / 3));
  return `${+(bits / 1000 ** power).toPrecision(4)} ${["", "k", "M", "G"][power]}bit/s`;
}

const headings = (texts) => html("tr", {}, texts.map((text) => html("th", {}, text)));

// Calls back with a factor and the pointer's place for the wheel, and with a distance for a drag.
function zoomable(element, zoom, drag, reset) {
  element.onwheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const box = element.getBoundingClientRect();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, event.clientX - box.left, event.clientY - box.top);
  };
  element.onpointermove = (event) => event.buttons === 1 && drag(event.movementX, event.movementY);
  const middle = () => [element.clientWidth / 2, element.clientHeight / 2];
  const button = (text, label, onclick) => [html("button", { onclick, "aria-label": label }, text), " "];
  return [
    button("+", "Zoom in", () => zoom(2, ...middle())),
    button("−", "Zoom out", () => zoom(0.5, ...middle())),
    button("All", "Show all", reset),
  ];
}
