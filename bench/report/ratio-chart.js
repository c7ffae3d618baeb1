import { element, picture, WIDTH } from "./svg.js";
import { times } from "./tables.js";

const [MARGIN, LEFT, RIGHT, ROW] = [24, 440, WIDTH - 100, 26];
const TICKS = [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000];

/** Bars that grow from 1 × on a logarithmic scale, so that half and double look equally far from a draw. */
export function ratioChart(all) {
  const ratios = all.filter(({ beside, value }) => beside && value > 0);
  const panels = [
    ["Throughput", "higher is better", ratios.filter(({ atMost }) => atMost === undefined)],
    ["Time and memory", "lower is better", ratios.filter(({ atMost }) => atMost !== undefined)],
  ].filter(([, , rows]) => rows.length > 0);

  const parts = [];
  let top = 36;
  for (const [heading, hint, rows] of panels) {
    parts.push(...panel(heading, hint, rows, top));
    top += rows.length * ROW + 56;
  }
  return picture("pgcast's ratios beside its peers", top + 4, [...parts, ...legend(top - 16)]);
}

function panel(heading, hint, rows, top) {
  const values = rows.flatMap(({ value, atLeast, atMost }) => [value, atLeast ?? atMost ?? 1]);
  const [low, high] = [Math.min(0.8, ...values) / 1.15, Math.max(3, ...values) * 1.15];
  const x = (value) => LEFT + ((RIGHT - LEFT) * Math.log(value / low)) / Math.log(high / low);

  const grid = TICKS.filter((tick) => tick >= low && tick <= high).flatMap((tick) => [
    element("line", {
      class: tick === 1 ? "par" : "rule",
      x1: x(tick),
      x2: x(tick),
      y1: top + 8,
      y2: top + rows.length * ROW + 12,
    }),
    element("text", { class: "soft", x: x(tick), y: top, "text-anchor": "middle" }, times(tick)),
  ]);
  const bars = rows.flatMap(({ label, value, atLeast, atMost, met }, index) => {
    const y = top + (index + 1) * ROW - 3;
    const [from, to] = [x(Math.min(1, value)), x(Math.max(1, value))];
    const target = atLeast ?? atMost;
    return [
      element("text", { x: MARGIN, y: y + 4 }, label),
      element("rect", {
        class: met === false ? "other" : "ours",
        x: from,
        y: y - 7,
        width: Math.max(2, to - from),
        height: 14,
        rx: 2,
      }),
      ...(target ? [element("line", { class: "target", x1: x(target), x2: x(target), y1: y - 10, y2: y + 10 })] : []),
      element("text", { class: "value", x: WIDTH - MARGIN, y: y + 4, "text-anchor": "end" }, times(value)),
    ];
  });
  return [element("text", { class: "heading", x: MARGIN, y: top }, `${heading}: ${hint}`), ...grid, ...bars];
}

function legend(y) {
  const note = (x, text) => element("text", { class: "soft", x, y }, text);
  const swatch = (x, kind) => element("rect", { class: kind, x, y: y - 10, width: 12, height: 12, rx: 2 });
  return [
    note(MARGIN, "Logarithmic scale; 1 × is a draw."),
    swatch(LEFT, "ours"),
    note(LEFT + 18, "measured"),
    swatch(LEFT + 100, "other"),
    note(LEFT + 118, "short of its target"),
    element("line", { class: "target", x1: LEFT + 250, x2: LEFT + 250, y1: y - 12, y2: y + 4 }),
    note(LEFT + 258, "target"),
  ];
}
