import { Counter, Gauge, Registry } from "prom-client";

/** One series: its labels and its value. */
export type Sample = [labels: Record<string, string>, value: number];

/** Series that are read afresh for one scrape, so that none outlives what it measured. */
export class Snapshot {
  readonly #registry = new Registry();

  /** By Prometheus's convention, a name that ends in `_total` is a counter and any other a gauge. */
  add(name: string, help: string, value: number | Sample[]): void {
    const samples: Sample[] = typeof value === "number" ? [[{}, value]] : value;
    const [first] = samples;
    if (!first) return;
    const settings = { name, help, labelNames: Object.keys(first[0]), registers: [this.#registry] };
    const metric = name.endsWith("_total") ? new Counter(settings) : new Gauge(settings);
    for (const [labels, amount] of samples) metric.inc(labels, amount);
  }

  text(): Promise<string> {
    return this.#registry.metrics();
  }
}
