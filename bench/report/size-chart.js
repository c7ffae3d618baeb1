import { element, picture, WIDTH } from "./svg.js";
import { figure } from "./tables.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [84, WIDTH - 32, 60, 270];

/** A line for each row's `series` of `{ seconds, MiB }`. */
export function sizeChart(rows) {
  const points = rows.flatMap(({ series }) => series);
  const minutes = axis(Math.max(...points.map(({ seconds }) => seconds / 60)));
  const sizes = axis(Math.max(...points.map(({ MiB }) => MiB)));
  const x = (minute) => LEFT + ((RIGHT - LEFT) * minute) / minutes.at(-1);
  const y = (size) => BOTTOM - ((BOTTOM - TOP) * size) / sizes.at(-1);

  return picture("Size on disk over time", BOTTOM + 44, [
    element("text", { class: "heading", x: 24, y: 34 }, "Tables and indexes on disk"),
    ...sizes.flatMap((size) => [
      element("line", { class: "rule", x1: LEFT, x2: RIGHT, y1: y(size), y2: y(size) }),
      element("text", { class: "soft", x: LEFT - 10, y: y(size) + 4, "text-anchor": "end" }, `${figure(size)} MiB`),
    ]),
    ...minutes.map((minute) =>
      element(
        "text",
        { class: "soft", x: x(minute), y: BOTTOM + 22, "text-anchor": "middle" },
        `${figure(minute)} min`,
      ),
    ),
    ...rows.flatMap(({ contender, series }, index) => {
      const kind = contender === "pgcast" ? "ours" : "other";
      const line = series.map(({ seconds, MiB }) => `${x(seconds / 60).toFixed(1)},${y(MiB).toFixed(1)}`);
      const left = RIGHT - (rows.length - index) * 100;
      return [
        element("polyline", { class: kind, points: line.join(" ") }),
        element("rect", { class: kind, x: left, y: 24, width: 12, height: 12, rx: 2 }),
        element("text", { x: left + 18, y: 34 }, contender),
      ];
    }),
  ]);
}

/** Round ticks from 0 to about `most`. A last point a hair past a tick does not earn another. */
function axis(most) {
  const power = 10 ** Math.floor(Math.log10(most / 6));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor * 6 >= most);
  return Array.from({ length: Math.ceil(most / step - 0.05) + 1 }, (_, index) => index * step);
}
