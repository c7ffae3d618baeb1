import { useLayoutEffect, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import { clock, compact, count } from "../format.ts";
import { sum, type Values } from "../state/trend.ts";

/** Colours that hold on both backgrounds, so that a change of theme needs no redraw. */
export const COLORS = {
  blue: "#4f7df0",
  teal: "#16a394",
  violet: "#9370e8",
  amber: "#d9900f",
  rose: "#e0566f",
  grey: "#858c99",
};
const PALETTE = Object.values(COLORS);
/** The last colour is kept for "all the others". */
export const OWN_COLORS = PALETTE.length - 1;
const FONT = "11px Inter, system-ui, sans-serif";
const HEIGHT = 132;

export interface Series {
  name: string;
  values: Values;
  color?: string;
}

interface Props {
  title: string;
  seconds: number[];
  series: Series[];
  unit?: string;
  /** The figure beside the title. Default: the sum of the series. */
  headline?: Values;
  format?: (value: number | null | undefined) => string;
  /** The axis reaches at least this high, so that noise looks small. */
  least?: number;
  /** Names the series even if there is only one. */
  legend?: boolean;
  /** Its past is known only from when the page was opened, which it says while it is mostly empty. */
  fresh?: boolean;
  class?: string;
}

/** A figure and its last minutes. Pointing at any chart shows that moment in all of them. */
export function Chart(props: Props) {
  const { title, seconds, unit, format = count, least = 4 } = props;
  const series = props.series.map((one, index) => ({ color: PALETTE[index] ?? COLORS.grey, ...one }));
  const frame = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot>(undefined);
  const [pointed, point] = useState<number | null>();
  const at = pointed ?? seconds.length - 1;
  const lines = series.map(({ values }) => values);
  const colors = series.map(({ color }) => color).join();

  useLayoutEffect(() => {
    const element = frame.current as HTMLDivElement;
    const options = optionsFor(colors.split(",").filter(Boolean), least, point);
    const chart = new uPlot({ ...options, width: element.clientWidth, height: HEIGHT }, [seconds, ...lines], element);
    const resizes = new ResizeObserver(() => chart.setSize({ width: element.clientWidth, height: HEIGHT }));
    resizes.observe(element);
    plot.current = chart;
    return () => {
      resizes.disconnect();
      chart.destroy();
    };
  }, [colors, least]);
  useLayoutEffect(() => plot.current?.setData([seconds, ...lines]), [seconds, props.series]);

  return (
    <section class={`panel chart ${props.class ?? ""}`} aria-label={title}>
      <header>
        <h2>{title}</h2>
        {pointed == null ? (
          props.fresh && lines[0]?.[seconds.length >> 1] === null && <small>fills in while you watch</small>
        ) : (
          <time>{clock((seconds[at] ?? 0) * 1000)}</time>
        )}
      </header>
      <div class="reading">
        <p>
          <strong>{format((props.headline ?? sum(lines, seconds.length))[at])}</strong> {unit}
        </p>
        {props.legend && (
          <ul class="legend">
            {series.map(({ name, color, values }, index) => (
              <li key={index}>
                <i style={{ background: color }} />
                <span>{name}</span> <b>{format(values[at])}</b>
              </li>
            ))}
          </ul>
        )}
      </div>
      <div class="plot" ref={frame} role="img" aria-label={`${title} over the last ${seconds.length / 60} minutes`} />
    </section>
  );
}

/** The first series that have colours of their own, and the rest as one. */
export function fewest(series: Series[]): Series[] {
  if (series.length <= PALETTE.length) return series;
  const rest = series.slice(OWN_COLORS).map(({ values }) => values);
  return [...series.slice(0, OWN_COLORS), { name: `${rest.length} others`, values: sum(rest, rest[0]?.length ?? 0) }];
}

function optionsFor(
  colors: string[],
  least: number,
  point: (index: number | null | undefined) => void,
): Omit<uPlot.Options, "width" | "height"> {
  const axis = { stroke: COLORS.grey, font: FONT, ticks: { show: false } };
  return {
    padding: [8, 0, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false }, sync: { key: "charts" }, points: { size: 6 } },
    hooks: { setCursor: [({ cursor }) => point(cursor.idx)] },
    scales: { x: { time: false }, y: { range: (_, _min, max) => [0, roundUp(Math.max(least, max ?? 0))] } },
    axes: [
      {
        ...axis,
        size: 22,
        grid: { show: false },
        splits: (_, _axis, first, last) =>
          [0, 1, 2, 3].map((n) => 60 * (Math.ceil((first + 8) / 60) + n)).filter((second) => second < last - 8),
        values: (_, splits) => splits.map((second) => clock(second * 1000).slice(0, 5)),
      },
      {
        ...axis,
        size: (_, labels) => 8 + 6.5 * Math.max(3, ...(labels ?? []).map((label) => label.length)),
        grid: { stroke: `${COLORS.grey}2b`, width: 1 },
        splits: (_, _axis, _min, max) => [0, max / 2, max],
        values: (_, splits) => splits.map(compact),
      },
    ],
    series: [
      {},
      ...colors.map((stroke) => ({
        stroke,
        width: 1.5,
        pxAlign: 0,
        fill: `${stroke}${colors.length > 1 ? "0f" : "1f"}`,
        points: { show: false },
      })),
    ],
  };
}

/** The next number whose half is also round. */
function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  const steps = unit > 1 ? [1, 2, 3, 4, 6, 8] : [2, 4, 6, 8];
  return unit * (steps.find((step) => step * unit >= value) ?? 10);
}
