// The four figures against the round, for one run or several, with faults and recoveries marked.

const FIGURES = [
  { name: "gap", title: "Optimality gap", spread: 10, digits: 3 },
  { name: "consensus_error", title: "Consensus error", spread: 10, digits: 3 },
  { name: "objective", title: "Objective", spread: 1000, digits: 8 },
  { name: "beta", title: "Penalty β", spread: 30, digits: 3 },
];
const RUN_COLOURS = ["--accent", "--warn", "--good", "--slow", "--bad", "--teal", "--soft", "--ink"];
const MARKED = [...FAULT_KINDS.timed, "lost", "change", "recovery"];
/** Standing faults are logged in sums, and get a tick instead of a line. */
const TICKED = FAULT_KINDS.standing;
const AXIS_FONT = `11px ${getComputedStyle(document.body).fontFamily}`;

class Charts {
  runs = [];
  events = [];
  rounds = ROUNDS;
  /** The first and last round in view, after a drag. */
  zoom = null;

  /** Fills `card`, for `count` runs. */
  constructor(card, count) {
    const logarithmic = button("Log rounds", "Spread out the first rounds", () => {
      this.rounds = this.rounds === ROUNDS ? LOGARITHMIC : ROUNDS;
      logarithmic.setAttribute("aria-pressed", this.rounds === LOGARITHMIC);
      this.zoomTo(null);
    });
    this.reset = button("Show all", "Undo the zoom", () => this.zoomTo(null));
    this.reset.hidden = true;
    this.key = element("span", { class: "key row" });
    const tools = element("span", { class: "row end" }, this.reset, logarithmic);
    const grid = element("div", { class: "charts" });
    const title = element("h2", {}, "Convergence by round");
    card.append(element("div", { class: "row" }, title, this.key, tools), grid);
    this.charts = FIGURES.map((spec) => new Chart(this, grid, spec, count));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  /** `runs` holds for each run the rounds and values of each figure. */
  show(runs, events) {
    this.runs = runs;
    this.events = events.filter(({ kind }) => MARKED.includes(kind) || TICKED.includes(kind));
    this.key.replaceChildren(...keyOf(this.events.map((event) => event.kind)));
    this.tones = new Map([...this.key.children].map((n) => [n.dataset.tone, colour("--tone", n)]));
    this.draw();
  }

  zoomTo(span) {
    this.zoom = span;
    this.reset.hidden = span === null;
    this.draw();
  }

  draw() {
    const ends = this.runs.flatMap((run) => FIGURES.map(({ name }) => run[name][0].at(-1) ?? 0));
    const last = Math.max(2, ...ends, ...this.events.map((event) => event.round));
    this.span = this.zoom ?? [0, this.rounds.to(last)];
    for (const chart of this.charts) chart.draw();
  }
}

class Chart {
  scale = linear(1);

  constructor(group, grid, spec, count) {
    this.group = group;
    this.spec = spec;
    this.readout = element("span", { class: "readout" });
    const caption = element("figcaption", { class: "row" }, spec.title, this.readout);
    const box = element("div", { class: "plot", role: "img", "aria-label": spec.title });
    grid.append(element("figure", { "data-figure": spec.name }, caption, box));
    this.plot = new uPlot(this.options(count), Array(count + 1).fill([]), box);
    new ResizeObserver(() => {
      this.plot.setSize({ width: box.clientWidth, height: box.clientHeight });
    }).observe(box);
    box.addEventListener("dblclick", () => group.zoomTo(null));
  }

  options(count) {
    const group = this.group;
    const axis = (scale) => ({
      stroke: () => colour("--soft"),
      font: AXIS_FONT,
      grid: { stroke: () => colour("--rule"), width: 1 },
      ticks: { show: false },
      incrs: () => scale().steps,
      values: (_, places) => places.map(scale().label),
    });
    const line = (_, run) => ({
      stroke: () => colour(RUN_COLOURS[run]),
      width: 1.75,
      pxAlign: 0,
      // A value that a log scale cannot show leaves a gap; `uPlot.join` still bridges its own.
      spanGaps: false,
      points: { show: (plot) => plot.data[0].length === 1 },
    });
    const widest = (labels) => Math.max(6, ...(labels ?? []).map((label) => label.length));
    return {
      width: 300,
      height: 150,
      padding: [10, 16, 0, 0],
      legend: { show: false },
      cursor: { y: false, sync: { key: "rounds" }, drag: { setScale: false } },
      scales: {
        x: { time: false, range: () => group.span ?? [0, 1] },
        y: { range: (_, low, high) => (low === null ? [0, 1] : this.scale.range(low, high)) },
      },
      axes: [
        { ...axis(() => group.rounds), size: 24, space: 56 },
        { ...axis(() => this.scale), size: (_, labels) => 10 + 6.6 * widest(labels), space: 26 },
      ],
      series: [{}, ...Array.from({ length: count }, line)],
      hooks: {
        drawAxes: [(plot) => this.mark(plot)],
        setCursor: [(plot) => this.read(plot)],
        setSelect: [(plot) => this.dragged(plot)],
      },
    };
  }

  draw() {
    this.curves = this.group.runs.map((run) => run[this.spec.name]);
    if (!this.curves.length) return;
    this.scale = scaleFor(this.curves.flatMap(([, values]) => values), this.spec.spread);
    const tables = this.curves.map(([rounds, values]) => [
      rounds.map(this.group.rounds.to),
      values.map(this.scale.to),
    ]);
    this.plot.setData(tables.length === 1 ? tables[0] : uPlot.join(tables));
    this.read(this.plot);
  }

  /** Show the values under the pointer, or else the latest. */
  read(plot) {
    if (!this.curves) return;
    const pointed = plot.cursor.left >= 0 ? plot.data[0][plot.cursor.idx] : undefined;
    const round = pointed === undefined ? Infinity : Math.round(this.group.rounds.from(pointed));
    const shown = this.curves.map(([rounds, values], run) => {
      const value = values[rounds.findLastIndex((each) => each <= round)];
      const node = element("b", {}, value === undefined ? "–" : figure(value, this.spec.digits));
      if (this.curves.length > 1) node.style.color = `var(${RUN_COLOURS[run]})`;
      return node;
    });
    if (round < Infinity) shown.unshift(element("span", { class: "soft" }, `at ${whole(round)}`));
    this.readout.replaceChildren(...shown);
  }

  dragged(plot) {
    const { left, width } = plot.select;
    plot.setSelect({ width: 0, height: 0 }, false);
    if (width > 4) this.group.zoomTo([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
  }

  mark(plot) {
    const { ctx, bbox } = plot;
    ctx.save();
    ctx.lineWidth = 1.25 * devicePixelRatio;
    for (const { kind, round } of this.group.events) {
      const x = plot.valToPos(this.group.rounds.to(round) ?? 0, "x", true);
      if (x < bbox.left - 1 || x > bbox.left + bbox.width + 1) continue;
      if (kind === "recovery") {
        // It points at the round from which the run went on, and hides no fault in that round.
        const size = 5 * devicePixelRatio;
        ctx.fillStyle = this.group.tones.get(kind);
        ctx.fill(new Path2D(`M${x} ${bbox.top}l${-size} ${-1.6 * size}h${2 * size}z`));
        continue;
      }
      const ticked = TICKED.includes(kind);
      ctx.strokeStyle = this.group.tones.get(kind);
      ctx.setLineDash(ticked ? [] : [4 * devicePixelRatio, 3 * devicePixelRatio]);
      ctx.beginPath();
      ctx.moveTo(x, bbox.top + bbox.height);
      ctx.lineTo(x, ticked ? bbox.top + bbox.height - 7 * devicePixelRatio : bbox.top);
      ctx.stroke();
    }
    ctx.restore();
  }
}
