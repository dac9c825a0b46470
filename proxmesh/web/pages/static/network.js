// The graph: a dot for each agent, and one path for all links in the same state.

const LINK_STATES = ["none", "planned", "up", "delayed", "waiting", "cut", "down"];
const NAMES_MAX = 60;
const WIRES_AVOIDED_MAX = 200;
const LAG_RADIUS_MIN = 8;
const ZOOM_MAX = 64;
/** Agents in these states are named and drawn large, however many others there are. */
const AILING = ["down", "lost", "silent", "busy", "kill", "pause"];
const AILING_RADIUS_MIN = 5.5;

/** A result's `bottleneck`, as the position of an agent or of an edge; the other is −1. */
function locate(bottleneck, { agents, edges }) {
  const ends = bottleneck?.edge?.map((id) => agents.indexOf(id));
  const edge = ends ? edges.findIndex((pair) => pair.every((end) => ends.includes(end))) : -1;
  return { agent: agents.indexOf(bottleneck?.agent), edge };
}

const bottleneckKeyOf = ({ agent, edge }) =>
  agent < 0 && edge < 0 ? [] : [element("span", { class: `bottleneck ${edge < 0 ? "" : "wire"}` }, "bottleneck")];

class Network {
  view = { zoom: 1, x: 0, y: 0 };
  /** Links not named here are up. */
  state = { agents: [], lags: [], links: {}, bottleneck: { agent: -1, edge: -1 }, chosen: -1 };

  /** Fills `frame`. `onChoose` gets the position of the agent nearest to a click. */
  constructor(frame, topology, onChoose) {
    this.topology = topology;
    this.points = layOut(topology);
    this.names = topology.agents.map((id) => agentName(topology, id));
    this.paths = LINK_STATES.map((state) => shape("path", { "data-tone": state }));
    this.dots = topology.agents.map((id, i) =>
      shape("circle", { "data-agent": id }, shape("title", {}, this.names[i])),
    );
    this.rings = {
      bottleneck: shape("circle", { class: "ring bottleneck" }),
      chosen: shape("circle", { class: "ring" }),
    };
    this.halo = shape("path", { class: "bottleneck" });
    this.labels = shape("g");
    const dots = shape("g");
    for (const dot of this.dots) dots.append(dot);
    const layers = [this.halo, ...this.paths, dots, ...Object.values(this.rings), this.labels];
    this.svg = shape("svg", { role: "img", "aria-label": "The network" }, ...layers);
    this.box = element("div", { class: "drawing" }, this.svg);
    this.hint = element("p", { class: "hint" });
    const foot = element(
      "div",
      { class: "foot" },
      this.hint,
      button("−", "Zoom out", () => this.zoomBy(1 / 2)),
      button("+", "Zoom in", () => this.zoomBy(2)),
    );
    frame.replaceChildren(this.box, foot);
    this.listen(onChoose);
    this.place();
    new ResizeObserver(() => this.svg.isConnected && this.place()).observe(this.box);
  }

  listen(onChoose) {
    let travelled = 0;
    this.svg.addEventListener("pointerdown", () => (travelled = 0));
    this.svg.addEventListener("pointermove", ({ buttons, movementX, movementY }) => {
      if (!buttons || this.view.zoom === 1) return;
      travelled += Math.abs(movementX) + Math.abs(movementY);
      this.view.x += movementX;
      this.view.y += movementY;
      this.place();
    });
    if (!onChoose) return;
    this.svg.addEventListener("pointerover", ({ target }) => {
      const i = this.dots.indexOf(target);
      if (i < 0) return;
      const { agents, lags } = this.state;
      target.firstChild.textContent = `${this.names[i]}: ${agents[i]}, ${counted(lags[i] ?? 0, "round")} behind`;
    });
    this.svg.addEventListener("click", ({ clientX, clientY }) => {
      const { left, top } = this.svg.getBoundingClientRect();
      const away = this.pixels.map(([x, y]) => Math.hypot(left + x - clientX, top + y - clientY));
      const nearest = away.reduce((best, distance, i) => (distance < away[best] ? i : best), 0);
      if (travelled < 5 && away[nearest] < 30) onChoose(nearest);
    });
  }

  zoomBy(factor) {
    const { zoom, x, y } = this.view;
    if (zoom * factor > ZOOM_MAX) return;
    const out = zoom * factor <= 1;
    this.view = out ? { zoom: 1, x: 0, y: 0 } : { zoom: zoom * factor, x: x * factor, y: y * factor };
    this.box.classList.toggle("zoomed", !out);
    this.place();
  }

  /** Fit the layout into the box. */
  place() {
    const { clientWidth: width, clientHeight: height } = this.box;
    const { zoom, x: shiftX, y: shiftY } = this.view;
    const all = bounds(this.points);
    const room = (Math.min(width, height) * zoom) / Math.sqrt(this.points.length);
    this.radius = Math.max(2, Math.min(9, room / 6));
    this.box.classList.toggle("crowded", this.radius < 5 || this.topology.edges.length > 2000);
    const [across, down] = this.points.length > NAMES_MAX ? [28, 28] : [Math.min(110, width / 6), 62];
    const fit = Math.min((width - across) / all.width, (height - down) / all.height);
    const scale = Number.isFinite(fit) ? fit * zoom : 0;
    this.pixels = this.points.map(([x, y]) => [
      width / 2 + shiftX + scale * (x - all.left - all.width / 2),
      height / 2 + shiftY + scale * (y - all.top - all.height / 2),
    ]);
    if (this.points.length <= NAMES_MAX) pushApart(this.pixels, 2 * this.radius + 5);
    this.drawn = {};
    this.show({});
  }

  put(circle, agent, r) {
    const [cx, cy] = this.pixels[agent] ?? [0, 0];
    filled(circle, { cx, cy, r: agent < 0 ? 0 : r }, []);
  }

  /** Change some of `state`. */
  show(changes) {
    const state = Object.assign(this.state, changes);
    const radius = (i) => Math.max(this.radius, AILING.includes(state.agents[i]) ? AILING_RADIUS_MIN : 0);
    this.dots.forEach((dot, i) => {
      if (this.drawn.agents?.[i] === state.agents[i]) return;
      dot.dataset.tone = state.agents[i];
      this.put(dot, i, radius(i));
    });
    this.drawn.agents = state.agents;
    this.put(this.rings.chosen, state.chosen, radius(state.chosen) + 3);
    const { agent, edge } = state.bottleneck;
    this.put(this.rings.bottleneck, agent, radius(agent) + 6.5);
    const ends = this.topology.edges[edge]?.map((end) => this.pixels[end].join(" "));
    this.halo.setAttribute("d", ends ? `M${ends.join("L")}` : "");
    this.drawLinks();
    this.drawNames();
  }

  drawLinks() {
    const troubles = JSON.stringify(this.state.links);
    if (troubles === this.drawn.troubles) return;
    this.drawn.troubles = troubles;
    const at = this.pixels.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`);
    const strokes = Object.fromEntries(LINK_STATES.map((state) => [state, ""]));
    this.topology.edges.forEach(([i, j], edge) => {
      strokes[this.state.links[edge] ?? "up"] += `M${at[i]}L${at[j]}`;
    });
    for (const path of this.paths) path.setAttribute("d", strokes[path.dataset.tone]);
  }

  /** Name the agents that matter, and all in view if they are few; large dots hold their lag. */
  drawNames() {
    const { agents, lags, chosen, bottleneck } = this.state;
    const slowest = this.topology.edges[bottleneck.edge] ?? [bottleneck.agent];
    const { clientWidth: width, clientHeight: height } = this.box;
    const inView = [...this.pixels.keys()].filter((i) => {
      const [x, y] = this.pixels[i];
      return x > 0 && x < width && y > 0 && y < height;
    });
    const few = inView.length <= NAMES_MAX ? inView : [];
    const ailing = inView.filter((i) => AILING.includes(agents[i]));
    const notable = [...new Set([chosen, ...slowest, ...ailing])].filter((i) => inView.includes(i));
    const wires = this.topology.edges.length <= WIRES_AVOIDED_MAX ? this.topology.edges : [];
    const room = new NameRoom(
      width,
      this.radius,
      few.map((i) => this.pixels[i]),
      wires.map((ends) => ends.map((i) => this.pixels[i])),
    );
    const labels = [];
    const write = ([x, y], text, more) => labels.push(shape("text", { x, y, ...more }, text));
    // The bottleneck may change, and would make the names jump if it came first.
    for (const i of few.length ? new Set([...ailing, ...few]) : notable.slice(0, NAMES_MAX)) {
      const text = clipped(this.names[i], 22);
      const place = room.take(this.pixels[i], text);
      if (place) write(place, text);
    }
    for (const i of this.radius >= LAG_RADIUS_MIN ? inView : []) {
      if (lags[i]) write(this.pixels[i], lags[i] > 99 ? "…" : String(lags[i]), { class: "lag" });
    }
    this.labels.replaceChildren(...labels);
    const lagsShown = this.radius >= LAG_RADIUS_MIN ? "A number is its lag in rounds." : "Zoom in for lags.";
    if (lags.length) this.hint.textContent = `Click an agent for details. ${lagsShown}`;
  }
}
