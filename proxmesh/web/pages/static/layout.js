// Where agents are drawn. It is worked out in the browser, so it costs a run nothing.

/** Bounds the work of a layout: agents × pivots × sweeps. */
const LAYOUT_TERMS_MAX = 2e7;
const LAYOUT_SWEEPS = 120;
const PUSH_SWEEPS = 12;
const GOLDEN_ANGLE = 2.399963;

/** [x, y] for each agent, with y downward: on its map coordinates where enough have them. */
function layOut({ agents, edges, positions }) {
  const neighbours = agents.map(() => []);
  for (const [i, j] of edges) {
    neighbours[i].push(j);
    neighbours[j].push(i);
  }
  const given = agents.map((id) => (Object.hasOwn(positions, id) ? positions[id] : null));
  const distinct = new Set(given.filter(Boolean).map(String)).size;
  const isMapped = distinct > 1 && distinct >= agents.length / 3;
  return isMapped ? onMap(given, neighbours) : upright(byHops(neighbours), edges);
}

function bounds(points) {
  const ends = (axis, pick) => points.reduce((end, point) => pick(end, point[axis]), points[0][axis]);
  const [left, top] = [ends(0, Math.min), ends(1, Math.min)];
  return { left, top, width: ends(0, Math.max) - left, height: ends(1, Math.max) - top };
}

function onMap(given, neighbours) {
  const known = given.filter(Boolean);
  const box = bounds(known);
  const degrees = known.every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 85);
  const squeeze = degrees ? Math.cos(((box.top + box.height / 2) * Math.PI) / 180) : 1;
  const points = given.map((point) => point && [point[0] * squeeze, -point[1]]);

  // An agent without coordinates goes amid its neighbours. The graph is connected, so all do.
  const unplaced = [...given.keys()].filter((i) => !given[i]);
  for (let sweep = 0; sweep < 10 || (points.includes(null) && sweep < given.length); sweep++) {
    for (const i of unplaced) {
      const around = neighbours[i].map((j) => points[j]).filter(Boolean);
      const mean = (axis) => around.reduce((sum, point) => sum + point[axis], 0) / around.length;
      if (around.length) points[i] = [mean(0), mean(1)];
    }
  }

  // Agents in one place fan out, so that each can be clicked.
  const step = Math.max(box.width, box.height) / (12 * Math.sqrt(points.length));
  const taken = new Map();
  return points.map(([x, y]) => {
    const place = `${Math.round(x / step)} ${Math.round(y / step)}`;
    const before = taken.get(place) ?? 0;
    taken.set(place, before + 1);
    const [reach, angle] = [step * Math.sqrt(before), before * GOLDEN_ANGLE];
    return [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
  });
}

function hopsFrom(start, neighbours) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  const queue = [start];
  hops[start] = 0;
  for (const i of queue) {
    for (const j of neighbours[i]) {
      if (hops[j] >= 0) continue;
      hops[j] = hops[i] + 1;
      queue.push(j);
    }
  }
  return hops;
}

/** Agents that lie far apart, each with its hops to every agent. */
function pivotsOf(neighbours, count) {
  const pivots = [];
  let nearest = hopsFrom(0, neighbours);
  while (pivots.length < count) {
    const agent = nearest.reduce((best, hops, i) => (hops > nearest[best] ? i : best), 0);
    const hops = hopsFrom(agent, neighbours);
    nearest = pivots.length ? nearest.map((before, i) => Math.min(before, hops[i])) : hops;
    pivots.push({ agent, hops });
  }
  return pivots;
}

/** Stress majorisation: distances on the page approach hops to the pivots and to neighbours. */
function byHops(neighbours) {
  const count = neighbours.length;
  if (count < 3) return neighbours.map((_, i) => [i, 0]);
  const affordable = Math.max(4, Math.floor(LAYOUT_TERMS_MAX / LAYOUT_SWEEPS / count));
  const pivots = pivotsOf(neighbours, Math.min(count, affordable));
  const [a, b, c, d = a] = pivots.map((pivot) => pivot.hops);
  const points = neighbours.map((_, i) => [
    (a[i] - b[i]) / 2 + 0.3 * Math.cos(i * GOLDEN_ANGLE),
    (c[i] - d[i]) / 2 + 0.3 * Math.sin(i * GOLDEN_ANGLE),
  ]);
  const share = count / pivots.length;
  for (let sweep = 0; sweep < LAYOUT_SWEEPS; sweep++) {
    points.forEach((point, i) => {
      let [x, y, total] = [0, 0, 0];
      const pull = (other, hops, weight) => {
        const [dx, dy] = [point[0] - other[0], point[1] - other[1]];
        const stretch = hops / (Math.sqrt(dx * dx + dy * dy) || 1);
        x += weight * (other[0] + stretch * dx);
        y += weight * (other[1] + stretch * dy);
        total += weight;
      };
      for (const { agent, hops } of pivots) {
        if (hops[i]) pull(points[agent], hops[i], Math.min(share, hops[i]) / hops[i] ** 2);
      }
      if (share > 1) for (const j of neighbours[i]) pull(points[j], 1, 1);
      points[i] = [x / total, y / total];
    });
  }
  return points;
}

/** Turned so that links run along the axes where they can, and wider than high. */
function upright(points, edges) {
  // Four times an angle is the same for all four directions of an axis.
  const angles = edges.map(([i, j]) => 4 * Math.atan2(points[j][1] - points[i][1], points[j][0] - points[i][0]));
  const total = (of) => angles.reduce((sum, angle) => sum + of(angle), 0);
  const tilt = Math.atan2(total(Math.sin), total(Math.cos)) / 4;
  const [cos, sin] = [Math.cos(tilt), Math.sin(tilt)];
  const turned = points.map(([x, y]) => [x * cos + y * sin, y * cos - x * sin]);
  const { width, height } = bounds(turned);
  return height > width ? turned.map(([x, y]) => [y, x]) : turned;
}

/** Move points that are nearer than `least` away from each other. */
function pushApart(points, least) {
  for (let sweep = 0; sweep < PUSH_SWEEPS; sweep++) {
    points.forEach((one, i) => {
      for (const other of points.slice(0, i)) {
        const [dx, dy] = [one[0] - other[0], one[1] - other[1]];
        const away = Math.hypot(dx, dy);
        if (!away || away >= least) continue;
        const push = (least / away - 1) / 2;
        [one[0], one[1]] = [one[0] + push * dx, one[1] + push * dy];
        [other[0], other[1]] = [other[0] - push * dx, other[1] - push * dy];
      }
    });
  }
}
