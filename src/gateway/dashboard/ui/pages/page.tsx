import { Empty } from "../parts/layout.tsx";
import { useNow } from "../state/now.ts";
import type { Place } from "../state/place.ts";
import type { Trend } from "../state/trend.ts";
import { Events } from "./events/events.tsx";
import { Overview } from "./overview.tsx";
import { Queues } from "./queues/list.tsx";
import { QueuePage } from "./queues/queue.tsx";
import { Batches } from "./workflows/batches.tsx";
import { RunPage } from "./workflows/run.tsx";
import { Runs } from "./workflows/runs.tsx";
import { Schedules } from "./workflows/schedules.tsx";

/** The page for a place. */
export function Page({ place: { words, query }, trend }: { place: Place; trend: Trend }) {
  const [section, name] = words;
  const now = useNow(trend.figures.now);
  switch (section) {
    case "":
      return <Overview trend={trend} />;
    case "events":
      return <Events query={query} queues={trend.figures.queues} schema={trend.figures.schema} />;
    case "queues":
      return name ? (
        <QueuePage key={name} name={name} query={query} trend={trend} now={now} />
      ) : (
        <Queues trend={trend} />
      );
    case "runs":
      return name ? <RunPage key={name} id={name} now={now} /> : <Runs query={query} now={now} />;
    case "schedules":
      return <Schedules query={query} now={now} />;
    case "batches":
      return <Batches query={query} now={now} />;
    default:
      return (
        <Empty>
          There is no such page. <a href="#/">Go to the overview.</a>
        </Empty>
      );
  }
}
