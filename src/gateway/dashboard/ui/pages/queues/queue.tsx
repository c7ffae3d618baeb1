import type { QueueStats } from "../../../../../bus/queue-info.ts";
import { count, duration, plural, rate } from "../../format.ts";
import { Chart, COLORS } from "../../parts/chart.tsx";
import { Action } from "../../parts/deeds.tsx";
import { Badge, Empty, Facts, Heading, Panel } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { Trend } from "../../state/trend.ts";
import { Bindings } from "./list.tsx";
import { Messages } from "./messages.tsx";

/** Settings seldom change, and their route also counts the whole queue. */
const SETTINGS_MS = 60_000;

export function QueuePage({
  name,
  query,
  trend,
  now,
}: {
  name: string;
  query: URLSearchParams;
  trend: Trend;
  now: number;
}) {
  const { api } = useSession();
  const route = path`queues/${name}`;
  const { value: settings } = usePoll(name, SETTINGS_MS, () => api.get<QueueStats>(route));
  const queue = trend.figures.queues.find((one) => one.name === name);
  if (!queue) {
    return (
      <>
        <Heading title={name} parent={["Queues", "#/queues"]} />
        <Empty>There is no queue of this name.</Empty>
      </>
    );
  }
  const { paused, oldestAgeMs, bindings } = queue;
  const done = trend.rateSeries(name, "done");

  async function toggle(): Promise<string> {
    await api.send("POST", `${route}/${paused ? "resume" : "pause"}`);
    return paused ? `Resumed ${name}.` : `Paused ${name}. It still takes new messages.`;
  }
  async function purge(): Promise<string> {
    return `Purged ${plural((await api.send<{ count: number }>("POST", `${route}/purge`)).count, "message")}.`;
  }

  return (
    <>
      <Heading title={name} parent={["Queues", "#/queues"]} beside={paused && <Badge tone="warn">paused</Badge>}>
        <Action run={toggle}>{paused ? "Resume" : "Pause"}</Action>
        <Action
          run={purge}
          confirm={{
            question: `Purge ${name}?`,
            consequence: `This deletes every waiting message, ${count(queue.ready + queue.delayed)} at the moment, for good. Running messages and dead letters stay.`,
            verb: "Purge",
          }}
        >
          Purge
        </Action>
      </Heading>
      <div class="grid">
        <Chart
          title="Depth"
          fresh
          unit={oldestAgeMs === null ? "messages" : `messages, the oldest ${duration(oldestAgeMs)}`}
          seconds={trend.seconds}
          series={[{ name, values: trend.depths(name) }]}
        />
        <Chart
          title="Rates"
          fresh
          unit="done/s"
          seconds={trend.seconds}
          headline={done}
          format={rate}
          series={[
            { name: "in", values: trend.rateSeries(name, "sent") },
            { name: "done", values: done },
            { name: "failed", values: trend.rateSeries(name, "failed"), color: COLORS.rose },
          ]}
          legend
        />
        <Panel title="Settings">
          <Facts
            facts={[
              ["Bindings", bindings.length > 0 ? <Bindings patterns={bindings} /> : "none"],
              ["Lease", settings?.lease],
              [
                "Attempts",
                settings && `${settings.maxAttempts}, ${settings.backoffMin} to ${settings.backoffMax} apart`,
              ],
              ["Concurrency", settings && (settings.concurrency ?? "no limit")],
              ["Dead letters", settings && `kept ${settings.deadRetention}`],
              ["Archive", settings && `kept ${settings.archiveRetention}`],
              ["Dropped", settings?.dropAfter && `after ${settings.dropAfter} unread`],
              ["Durable", settings?.durable === false && "no"],
            ]}
          />
        </Panel>
      </div>
      <Messages queue={queue} query={query} now={now} />
    </>
  );
}
