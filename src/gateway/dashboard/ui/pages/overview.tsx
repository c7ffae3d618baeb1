import { count, duration, plural, rate } from "../format.ts";
import { Chart, COLORS, fewest, OWN_COLORS } from "../parts/chart.tsx";
import { Badge, Panel, Table, type Tone } from "../parts/layout.tsx";
import { path } from "../state/api.ts";
import { averaged, depthOf, type Trend } from "../state/trend.ts";
import { QueueTable, STALE_MS } from "./queues/list.tsx";

const STALLED_MS = 3000;
const MOST_CONCERNS = 6;
const MOST_QUEUES = 8;

export function Overview({ trend }: { trend: Trend }) {
  const { seconds } = trend;
  const { gateways, queues } = trend.figures;
  const live = gateways.filter((gateway) => gateway.live);
  const connections = gateways.map((gateway) => ({
    name: gateway.name,
    values: trend.ofGateway(gateway, "connections"),
  }));
  // By their peak, so that lines and rows do not trade places every second.
  const depths = queues
    .map((queue) => ({ queue, name: queue.name, values: trend.depths(queue.name) }))
    .map((series) => ({ ...series, peak: Math.max(depthOf(series.queue), ...series.values.map(Number)) }))
    .sort((a, b) => b.peak - a.peak);
  const byName = (a: { name: string }, b: { name: string }) => a.name.localeCompare(b.name);
  const lines = fewest([...depths.slice(0, OWN_COLORS).sort(byName), ...depths.slice(OWN_COLORS)]);
  const deepest = new Set(depths.slice(0, MOST_QUEUES).map(({ queue }) => queue));

  return (
    <>
      <Concerns trend={trend} />
      <div class="grid">
        <Chart
          title="Published"
          unit="events/s"
          seconds={seconds}
          series={[{ name: "", values: averaged(trend.published) }]}
          format={rate}
        />
        <Chart
          title="Delivered"
          unit="events/s"
          seconds={seconds}
          series={[{ name: "", values: averaged(trend.delivered), color: COLORS.teal }]}
          format={rate}
        />
        <Chart
          title="Connections"
          unit={`on ${plural(live.length, "gateway")}`}
          seconds={seconds}
          series={fewest(connections)}
        />
        <Chart title="Queue depth" unit="messages" class="double" seconds={seconds} series={lines} legend fresh />
        <Chart
          title="Sequencer lag"
          unit="events waiting"
          seconds={seconds}
          series={[{ name: "", values: trend.lag, color: COLORS.violet }]}
          least={200}
          fresh
        />
        <Panel
          title="Queues"
          class="double"
          aside={queues.length > MOST_QUEUES && <a href="#/queues">All {count(queues.length)}</a>}
        >
          <QueueTable trend={trend} queues={queues.filter((queue) => deepest.has(queue))} />
        </Panel>
        <Panel title="Gateways">
          <Table columns={["Name", "Streams|n", "Out/s|n", "Up|n"]}>
            {gateways.map((gateway, index) => (
              <tr key={gateway.id}>
                <td class="clip" title={gateway.name}>
                  <i class="swatch" style={{ background: Object.values(COLORS)[index] ?? COLORS.grey }} />
                  {gateway.name}
                </td>
                <td class="n">{count(trend.ofGateway(gateway, "connections").at(-1))}</td>
                <td class="n">{rate(averaged(trend.ofGateway(gateway, "deliveries")).at(-1))}</td>
                <td class="n dim">{gateway.live ? duration(gateway.uptimeMs) : <Badge tone="plain">silent</Badge>}</td>
              </tr>
            ))}
          </Table>
        </Panel>
      </div>
    </>
  );
}

/** What is stuck, each with a link to where it can be fixed. */
function Concerns({ trend }: { trend: Trend }) {
  const { queues } = trend.figures;
  const concerns: { tone: Tone; subject: string; text: string; href?: string }[] = [];
  if (trend.stalledMs >= STALLED_MS) {
    concerns.push({ tone: "bad", subject: "The sequencer", text: `has not moved for ${duration(trend.stalledMs)}` });
  }
  for (const { name: subject, dead, paused, oldestAgeMs, running } of queues) {
    const href = path`#/queues/${subject}`;
    if (dead > 0)
      concerns.push({ tone: "bad", subject, text: `has ${plural(dead, "dead letter")}`, href: `${href}?state=dead` });
    if (paused) concerns.push({ tone: "warn", subject, text: "is paused", href });
    else if (oldestAgeMs !== null && oldestAgeMs >= STALE_MS) {
      const unread = running === 0 && trend.rates(subject)?.done === 0;
      concerns.push({
        tone: "warn",
        subject,
        text: `is ${duration(oldestAgeMs)} behind${unread ? ", with nothing running" : ""}`,
        href,
      });
    }
  }
  return (
    <div class="heading">
      <h1>Overview</h1>
      <ul class="concerns" aria-label="What needs attention">
        {concerns.length === 0 && !trend.published.some(Boolean) && (
          <li class="plain">
            <a href="#/events">No events lately. Publish one</a>
          </li>
        )}
        {concerns.length === 0 && <li class="good">Nothing is stuck</li>}
        {concerns.slice(0, MOST_CONCERNS).map(({ tone, subject, text, href }) => (
          <li key={tone + subject} class={tone}>
            <a href={href}>
              <b>{subject}</b> {text}
            </a>
          </li>
        ))}
        {concerns.length > MOST_CONCERNS && (
          <li class="plain">
            <a href="#/queues">{count(concerns.length - MOST_CONCERNS)} more</a>
          </li>
        )}
      </ul>
    </div>
  );
}
