import { count, duration, relative } from "../../format.ts";
import { Badge, Empty, Failure, Figure, Heading, Table } from "../../parts/layout.tsx";
import { Meter } from "../../parts/meter.tsx";
import { PAGE, Pager, pageQuery } from "../../parts/pager.tsx";
import { path } from "../../state/api.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { Batch } from "./shapes.ts";
import { elapsed } from "./status.tsx";

const COLUMNS = [
  "Batch",
  "Queue|wide",
  "Status",
  "Progress|wide",
  "Settled|n",
  "Dead|n",
  "Cancelled|n wide",
  "Sent|n wide",
  "Took|n wide",
];

export function Batches({ query, now }: { query: URLSearchParams; now: number }) {
  const { api } = useSession();
  const route = `batches?${pageQuery(query)}`;
  const { value, error } = usePoll(route, 1000, () => api.get<{ batches: Batch[] }>(route));
  return (
    <>
      <Heading title="Batches" />
      <Failure error={error} />
      <div class="panel">
        {value?.batches.length === 0 ? (
          <Empty>No batches. A batch is many messages sent together, with one event when the last is settled.</Empty>
        ) : (
          <Table columns={COLUMNS}>
            {value?.batches.slice(0, PAGE).map(({ id, name, queue, total, pending, dead, finishedAt, ...batch }) => (
              <tr key={id}>
                <td class="name">
                  <b>{name}</b> <span class="dim">{id}</span>
                </td>
                <td class="wide topic">
                  <a href={path`#/queues/${queue}` + (dead ? "?state=dead" : "")}>{queue}</a>
                </td>
                <td>
                  <Badge tone={!finishedAt ? "busy" : dead ? "bad" : "good"}>
                    {finishedAt ? "finished" : "running"}
                  </Badge>
                </td>
                <td class="wide bar">
                  <Meter
                    whole={total}
                    parts={[
                      ["good", batch.succeeded],
                      ["bad", dead],
                      ["plain", batch.cancelled],
                    ]}
                  />
                </td>
                <td class="n">
                  {count(total - pending)} <span class="dim">of {count(total)}</span>
                </td>
                <Figure value={dead} class={dead ? "bad" : ""} />
                <Figure value={batch.cancelled} class="wide" />
                <td class="n wide dim">{relative(batch.createdAt, now)}</td>
                <td class="n wide">{duration(elapsed(batch.createdAt, finishedAt, now))}</td>
              </tr>
            ))}
          </Table>
        )}
        <Pager items={value?.batches} query={query} />
      </div>
    </>
  );
}
