import type { GatewayTraffic } from "../../../../streams/traffic.ts";
import type { Figures } from "../../figures.ts";
import { type Api, path } from "./api.ts";

/** Rates are averaged over this many seconds, since publishers and workers commit in batches. */
const RATE_SECONDS = 5;
/** Readings this many seconds apart are joined by a line. A longer silence is a hole in the chart. */
const JOIN_SECONDS = 20;

export type Values = (number | null)[];
export type Queue = Figures["queues"][number];

interface Rates {
  sent: number;
  done: number;
  failed: number;
}

interface Reading {
  at: number;
  outbox: Figures["outbox"];
  queues: Map<string, { depth: number; totals: Queue["totals"]; rates: Rates | undefined }>;
}

export function depthOf({ ready, delayed, running }: Queue): number {
  return ready + delayed + running;
}

/** The newest figures, and the series that they and those before them make. Each series has a value for each of `seconds`. */
export class Trend {
  readonly figures: Figures;
  readonly seconds: number[];
  readonly published: Values;
  readonly #readings: Reading[];

  static async load(api: Api, last?: Trend): Promise<Trend> {
    // The last seconds are asked for again, as a slow commit may have added to them.
    const since = last ? last.figures.lastSecond - 2 : 0;
    return new Trend(await api.get(path`dashboard/figures?since=${since}`), last);
  }

  constructor(figures: Figures, last?: Trend) {
    const { now, span, lastSecond, published } = figures;
    this.figures = figures;
    this.seconds = Array.from({ length: span }, (_, index) => lastSecond - span + 1 + index);
    this.published = this.seconds.map(
      (second) =>
        valueAt(published, lastSecond, second) ??
        (last ? valueAt(last.published, last.figures.lastSecond, second) : null),
    );
    const earlier = last ? last.#readings.filter(({ at }) => at < now && at > now - (span + JOIN_SECONDS) * 1000) : [];
    this.#readings = [
      ...earlier,
      read(figures, earlier.findLast(({ at }) => at <= now - RATE_SECONDS * 1000) ?? earlier[0]),
    ];
  }

  /** Committed events that wait for the sequencer. */
  get lag(): Values {
    return this.#series((reading) => reading.outbox.waiting);
  }

  /** How long the same event has been seen to be next for the sequencer. */
  get stalledMs(): number {
    const { now, outbox } = this.figures;
    const first = this.#readings.find((reading) => outbox.front !== null && reading.outbox.front === outbox.front);
    return now - (first?.at ?? now);
  }

  /** Over all gateways, and unknown where none has reported. */
  get delivered(): Values {
    return sum(
      this.figures.gateways.map((gateway) => this.ofGateway(gateway, "deliveries")),
      this.seconds.length,
    );
  }

  ofGateway(gateway: GatewayTraffic, figure: "connections" | "deliveries"): Values {
    const { live, lastSecond } = gateway;
    return this.seconds.map((second) =>
      valueAt(gateway[figure], lastSecond, live ? Math.min(second, lastSecond) : second),
    );
  }

  depths(queue: string): Values {
    return this.#series((reading) => reading.queues.get(queue)?.depth);
  }

  /** A second, lately. Unknown until there are two readings. */
  rates(queue: string): Rates | undefined {
    return this.#readings.at(-1)?.queues.get(queue)?.rates;
  }

  rateSeries(queue: string, rate: keyof Rates): Values {
    return this.#series((reading) => reading.queues.get(queue)?.rates?.[rate]);
  }

  /** The newest reading goes at the right edge, although traffic is known only up to a moment before. */
  #series(pick: (reading: Reading) => number | undefined): Values {
    const { now, lastSecond } = this.figures;
    let index = 0;
    return this.seconds.map((second) => {
      const at = now - (lastSecond - second) * 1000;
      while ((this.#readings[index]?.at ?? now) < at) index++;
      const before = this.#readings[index - 1];
      const after = this.#readings[index] as Reading;
      const to = pick(after) ?? null;
      if (after.at === at || to === null) return to;
      const from = before && after.at - before.at <= JOIN_SECONDS * 1000 ? pick(before) : undefined;
      return before && from !== undefined ? to - ((to - from) * (after.at - at)) / (after.at - before.at) : null;
    });
  }
}

export function sum(series: Values[], length: number): Values {
  return Array.from({ length }, (_, index) =>
    series.reduce<number | null>((total, { [index]: value }) => (value == null ? total : (total ?? 0) + value), null),
  );
}

/** Each second's count as the mean of the last few. */
export function averaged(values: Values): Values {
  return values.map((value, index) => {
    const known = values.slice(Math.max(0, index + 1 - RATE_SECONDS), index + 1).filter((one) => one !== null);
    return value === null ? null : known.reduce((total, one) => total + one, 0) / known.length;
  });
}

function valueAt(values: Values, lastSecond: number, second: number): number | null {
  return values[values.length - 1 - (lastSecond - second)] ?? null;
}

function read({ now, outbox, queues }: Figures, before: Reading | undefined): Reading {
  const reading: Reading = { at: now, outbox, queues: new Map() };
  for (const queue of queues) {
    const { totals } = queue;
    const old = before?.queues.get(queue.name)?.totals;
    // A queue that was dropped and made again counts from zero.
    const rate = (growth: number) => Math.max(0, (1000 * growth) / (now - (before?.at ?? 0)));
    const rates = old && {
      sent: rate(totals.sent - old.sent),
      done: rate(totals.acked + totals.archived - old.acked - old.archived),
      failed: rate(totals.failed - old.failed),
    };
    reading.queues.set(queue.name, { depth: depthOf(queue), totals, rates });
  }
  return reading;
}
