// Draws into whichever places the page has left for drawings.

/** Atoms with a square number of entries, from 5 × 5 up, are taken for pictures. */
const PICTURE_SIDE_MIN = 5;

const signColour = (value) => colour(value < 0 ? "--bad" : "--accent");

function atomPicture(atom, side) {
  const canvas = element("canvas", { width: side, height: side });
  const context = canvas.getContext("2d");
  const [negative, positive] = [-1, 1].map(signColour);
  atom.forEach((value, at) => {
    context.fillStyle = value < 0 ? negative : positive;
    context.globalAlpha = Math.abs(value);
    context.fillRect(at % side, Math.floor(at / side), 1, 1);
  });
  return canvas;
}

function atomBars(atom) {
  const bars = (sign) => {
    const strokes = atom.map((value, at) => (value * sign > 0 ? `M${at + 0.5} 0v${-value}` : ""));
    return shape("path", { d: strokes.join(""), stroke: signColour(sign), "stroke-width": 0.8 });
  };
  const frame = { viewBox: `-0.5 -1.1 ${atom.length + 1} 2.2`, preserveAspectRatio: "none" };
  return shape("svg", frame, bars(1), bars(-1));
}

function atomFigure(atom, number) {
  const side = Math.sqrt(atom.length);
  const isPicture = Number.isInteger(side) && side >= PICTURE_SIDE_MIN;
  const drawing = isPicture ? atomPicture(atom, side) : atomBars(atom);
  return element("figure", {}, drawing, element("figcaption", {}, String(number)));
}

const report = JSON.parse(byId("data").textContent);

if (byId("charts")) new Charts(byId("charts"), report.curves.length).show(report.curves, report.events);
if (byId("events")) showTimeline(byId("events"), report.events);
if (byId("atoms")) byId("atoms").append(...report.atoms.map(atomFigure));
if (byId("network")) {
  const lost = new Set(report.lost);
  const agents = report.topology.agents.map((id) => (lost.has(id) ? "lost" : "running"));
  const isSevered = (ends) => ends.some((agent) => agents[agent] === "lost");
  const links = report.topology.edges.map((ends) => (isSevered(ends) ? "down" : "up"));
  new Network(byId("network"), report.topology).show({ agents, links });
}
for (const name of document.querySelectorAll("[data-run]")) {
  name.style.color = `var(${RUN_COLOURS[name.dataset.run]})`;
}
