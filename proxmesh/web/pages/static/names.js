// Where names go on the graph: never on a dot or another name, and across few links.

/** Sides of a dot, best first. */
const NAME_SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
const NAME_HALF_HEIGHT = 7;
const NAME_HALF_LETTER = 3.3;

class NameRoom {
  /** `dots` are centres, and `wires` pairs of them. */
  constructor(width, radius, dots, wires) {
    Object.assign(this, { width, radius, wires });
    this.taken = dots.map(([x, y]) => [x, y, radius, radius]);
  }

  /** The centre of `text` beside a dot, if there is room. */
  take([x, y], text) {
    const half = NAME_HALF_LETTER * text.length + 2;
    const boxes = NAME_SIDES.map(([dx, dy]) => [
      Math.max(half, Math.min(this.width - half, x + dx * (half + (dy ? 0 : this.radius + 6)))),
      y + dy * (this.radius + 15),
      half,
      NAME_HALF_HEIGHT,
    ]).filter((box) => !this.taken.some((other) => overlap(box, other)));
    if (!boxes.length) return null;
    const crossings = boxes.map((box) => this.wires.filter((wire) => crosses(wire, box)).length);
    const best = boxes[crossings.indexOf(Math.min(...crossings))];
    this.taken.push(best);
    return best.slice(0, 2);
  }
}

/** A box is a centre, half a width and half a height. */
const overlap = ([x, y, w, h], [u, v, s, t]) => Math.abs(x - u) < w + s && Math.abs(y - v) < h + t;

function crosses([[x0, y0], [x1, y1]], box) {
  const [x, y, w, h] = box;
  const [dx, dy] = [x1 - x0, y1 - y0];
  const around = [x0 + dx / 2, y0 + dy / 2, Math.abs(dx) / 2, Math.abs(dy) / 2];
  const fromLine = Math.abs(dx * (y - y0) - dy * (x - x0));
  return overlap(box, around) && fromLine < Math.abs(dy) * w + Math.abs(dx) * h;
}
