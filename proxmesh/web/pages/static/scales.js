// Axes. Values reach uPlot already mapped to moderate numbers, since a run can span 1e-300 to
// 1e300 and uPlot's own logarithmic axes cannot.

const DECADE_STEPS = [1, 2, 3, 4, 5, 10, 20, 50, 100, 200, 500];
const PLAIN_STEPS = Array.from({ length: 20 }, (_, k) => 10 ** (k - 9)).flatMap((power) =>
  [1, 2, 5].map((step) => Number((step * power).toPrecision(1))),
);

const wholeDecades = (low, high) => [Math.floor(low), Math.max(Math.ceil(high), Math.floor(low) + 1)];

const LOGARITHMIC = {
  to: (value) => (value > 0 ? Math.log10(value) : null),
  from: (place) => 10 ** place,
  label: (place) => (Math.abs(place) < 3 ? figure(10 ** place) : `1e${figure(place)}`),
  range: wholeDecades,
  steps: DECADE_STEPS,
};

/** Logarithmic on both sides of 0, for an objective that falls without bound. */
const SIGNED_LOGARITHMIC = {
  ...LOGARITHMIC,
  to: (value) => Math.sign(value) * Math.log10(1 + Math.abs(value)),
  from: (place) => Math.sign(place) * (10 ** Math.abs(place) - 1),
  label: (place) => (place === 0 ? "0" : `${place < 0 ? "−" : ""}1e${Math.abs(place)}`),
};

function linear(unit) {
  return {
    to: (value) => value / unit,
    from: (place) => place * unit,
    label: (place) => figure(place * unit, 9),
    range(low, high) {
      const margin = high - low > 1e-6 ? 0.06 * (high - low) : 0.1 * Math.abs(high) || 1;
      return [low >= 0 ? Math.max(0, low - margin) : low - margin, high + margin];
    },
    steps: PLAIN_STEPS,
  };
}

const ROUNDS = {
  ...linear(1),
  label: (round) => (round >= 10_000 && round % 1000 === 0 ? `${whole(round / 1000)}k` : whole(round)),
  steps: PLAIN_STEPS.filter((step) => step >= 1),
};

/** The scale that shows `values` best: logarithmic where they span a factor of `spread`. */
function scaleFor(values, spread) {
  const sizes = values.map(Math.abs).filter((size) => size > 0);
  const largest = sizes.reduce((a, b) => Math.max(a, b), 0);
  const smallest = sizes.reduce((a, b) => Math.min(a, b), Infinity);
  if (largest / smallest > spread) {
    if (values.every((value) => value >= 0)) return LOGARITHMIC;
    if (largest > 1e6) return SIGNED_LOGARITHMIC;
  }
  return linear(largest > 1e-300 ? 10 ** Math.floor(Math.log10(largest)) : 1);
}
