import type { Values } from "../state/trend.ts";

const WIDTH = 112;
const HEIGHT = 18;

/** The shape of a series, beside the number that it led to. */
export function Sparkline({ values }: { values: Values }) {
  const known = values.filter((value) => value !== null);
  const most = Math.max(50, ...known);
  const points = known.map((value, index) => {
    const x = (WIDTH * index) / Math.max(1, known.length - 1);
    return `${x.toFixed(1)},${(HEIGHT - 1 - ((HEIGHT - 2) * value) / most).toFixed(1)}`;
  });
  return (
    <svg class="sparkline" width={WIDTH} height={HEIGHT} aria-hidden="true">
      <polyline points={points.join(" ")} />
    </svg>
  );
}
