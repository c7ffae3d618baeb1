import { useState } from "preact/hooks";
import { matches } from "../../../../../model/pattern.ts";
import { Failure, Panel } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { Queue } from "../../state/trend.ts";
import { Bindings } from "../queues/list.tsx";

/** Says which queues a topic would reach, by the database's own routing, and through which bindings. */
export function Routing({ queues }: { queues: Queue[] }) {
  const { api } = useSession();
  const [topic, setTopic] = useState("");
  const { value: reached, error } = usePoll(topic, 5000, async () =>
    topic ? (await api.get<{ queues: string[] }>(path`routes?topic=${topic}`)).queues : undefined,
  );
  const through = (name: string) =>
    queues.find((queue) => queue.name === name)?.bindings.filter((pattern) => matches(pattern, topic)) ?? [];

  return (
    <Panel title="Test routing">
      <div class="form">
        <input
          class="mono"
          aria-label="Topic to route"
          placeholder="orders.eu.created"
          autocapitalize="off"
          spellcheck={false}
          onInput={(event) => setTopic(event.currentTarget.value.trim())}
        />
        <div aria-live="polite">
          {!topic && <p class="hint">Type a topic to see which queues would get it. Nothing is published.</p>}
          {/* Every topic ends in a dot on its way to being typed. */}
          <Failure error={topic.endsWith(".") ? undefined : error} />
          {reached?.length === 0 && <p class="hint">No queue is bound to this topic. Streams would still get it.</p>}
          <ul class="routes">
            {reached?.map((name) => (
              <li key={name}>
                <a href={path`#/queues/${name}`}>{name}</a>
                <Bindings patterns={through(name)} />
              </li>
            ))}
          </ul>
        </div>
      </div>
    </Panel>
  );
}
