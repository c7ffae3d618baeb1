import { useState } from "preact/hooks";
import { count, duration, rate } from "../../format.ts";
import { Badge, Empty, Figure, Heading, Table } from "../../parts/layout.tsx";
import { Sparkline } from "../../parts/sparkline.tsx";
import { path } from "../../state/api.ts";
import type { Queue, Trend } from "../../state/trend.ts";

/** A ready message that has waited this long is worth a look. */
export const STALE_MS = 60_000;
const MOST_ROWS = 200;

export function Queues({ trend }: { trend: Trend }) {
  const [filter, setFilter] = useState("");
  const found = trend.figures.queues.filter(({ name }) => name.toLowerCase().includes(filter.trim().toLowerCase()));
  return (
    <>
      <Heading title="Queues">
        <input
          type="search"
          aria-label="Filter by name"
          placeholder="Filter by name"
          value={filter}
          onInput={(event) => setFilter(event.currentTarget.value)}
        />
      </Heading>
      <div class="panel">
        {filter && found.length === 0 ? (
          <Empty>No queue has that in its name.</Empty>
        ) : (
          <QueueTable trend={trend} queues={found.slice(0, MOST_ROWS)} full />
        )}
        {found.length > MOST_ROWS && <Empty>Filter by name to see the other {count(found.length - MOST_ROWS)}.</Empty>}
      </div>
    </>
  );
}

export function QueueTable({ trend, queues, full }: { trend: Trend; queues: Queue[]; full?: boolean }) {
  if (queues.length === 0) {
    return (
      <Empty>
        No queues yet. Make one with <code>pgcast queue create emails --bind 'orders.#'</code>
      </Empty>
    );
  }
  const columns = [
    "Name",
    full && "Bindings|wide",
    "Depth|wide",
    "Ready|n",
    full && "Delayed|n wide",
    "Running|n wide",
  ];
  const rest = ["Dead|n", "Oldest|n", "In/s|n wide", "Done/s|n wide", full && "Failed/s|n wide"];
  return (
    <Table columns={[...columns, ...rest].filter((column) => typeof column === "string")}>
      {queues.map((queue) => {
        const { name, paused, dead, oldestAgeMs } = queue;
        const rates = trend.rates(name);
        return (
          <tr key={name}>
            <td class="name">
              <a href={path`#/queues/${name}`}>{name}</a> {paused && <Badge tone="warn">paused</Badge>}
            </td>
            {full && (
              <td class="wide">
                <Bindings patterns={queue.bindings} />
              </td>
            )}
            <td class="wide">
              <Sparkline values={trend.depths(name)} />
            </td>
            <Figure value={queue.ready} />
            {full && <Figure value={queue.delayed} class="wide" />}
            <Figure value={queue.running} class="wide" />
            <td class={dead ? "n" : "n dim"}>
              {dead ? (
                <a class="bad" href={path`#/queues/${name}?state=dead`}>
                  {count(dead)}
                </a>
              ) : (
                0
              )}
            </td>
            <Figure value={oldestAgeMs} format={duration} class={(oldestAgeMs ?? 0) >= STALE_MS ? "warn" : ""} />
            <Figure value={rates?.sent} format={rate} class="wide" />
            <Figure value={rates?.done} format={rate} class="wide" />
            {full && <Figure value={rates?.failed} format={rate} class="wide" />}
          </tr>
        );
      })}
    </Table>
  );
}

export function Bindings({ patterns }: { patterns: string[] }) {
  return (
    <span class="chips">
      {patterns.map((pattern) => (
        <a key={pattern} class="chip" href={path`#/events?topic=${pattern}`}>
          {pattern}
        </a>
      ))}
    </span>
  );
}
