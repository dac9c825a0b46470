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

function atomFigure({ caption, entries: atom }) {
  const side = Math.sqrt(atom.length);
  const isPicture = Number.isInteger(side) && side >= PICTURE_SIDE_MIN;
  const drawing = isPicture ? atomPicture(atom, side) : atomBars(atom);
  return element("figure", {}, drawing, element("figcaption", {}, caption));
}

/** The graph, with the faults that struck its agents and links. */
function drawNetwork({ topology, events, lost, bottleneck: named }) {
  const struck = new Map();
  for (const { kind, agent } of events) if (kind === "kill" || kind === "pause") struck.set(agent, kind);
  for (const id of lost) struck.set(id, "lost");
  const agents = topology.agents.map((id) => struck.get(id) ?? "running");
  const pair = (ids) => JSON.stringify(ids.toSorted());
  const cut = new Set(events.flatMap(({ kind, edges }) => (kind === "cut" && edges) || []).map(pair));
  const links = topology.edges.map((ends) => {
    if (ends.some((agent) => agents[agent] === "lost")) return "down";
    return cut.has(pair(ends.map((agent) => topology.agents[agent]))) ? "cut" : "up";
  });
  const bottleneck = locate(named, topology);
  new Network(byId("network"), topology).show({ agents, links, bottleneck });
  const harmed = (tones) => tones.filter((tone) => !["running", "up"].includes(tone));
  byId("key").append(...keyOf(harmed(agents)), ...linkKeyOf(harmed(links)), ...bottleneckKeyOf(bottleneck));
}

const report = JSON.parse(byId("data").textContent);

if (byId("charts")) new Charts(byId("charts"), report.curves.length).show(report.curves, report.events);
if (byId("events")) showTimeline(byId("events"), report.events, report.topology);
if (byId("atoms")) byId("atoms").append(...report.atoms.map(atomFigure));
if (byId("network")) drawNetwork(report);
for (const name of document.querySelectorAll("[data-run]")) {
  name.style.color = `var(${RUN_COLOURS[name.dataset.run]})`;
}
