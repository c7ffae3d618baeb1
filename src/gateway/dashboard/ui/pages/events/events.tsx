import { useState } from "preact/hooks";
import { timestamp } from "../../format.ts";
import { Json } from "../../parts/json.tsx";
import { Facts, Heading, Panel } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import type { Queue } from "../../state/trend.ts";
import type { Row } from "./feed.ts";
import { Publish } from "./publish.tsx";
import { Routing } from "./routing.tsx";
import { Tail } from "./tail.tsx";

export function Events({ query, queues, schema }: { query: URLSearchParams; queues: Queue[]; schema: string }) {
  const pattern = query.get("topic") || "#";
  const until = query.get("until") ?? "";
  const [selected, select] = useState<Row>();
  const [typed, setTyped] = useState<{ over: string; pattern: string; until: string }>();
  const view = `${until} ${pattern}`;
  const draft = typed?.over === view ? typed : { over: view, pattern, until };

  function watch(event: Event): void {
    event.preventDefault();
    const patterns = draft.pattern.split(",").map((one) => one.trim());
    location.hash = path`#/events?topic=${patterns.join(",")}` + (draft.until && path`&until=${draft.until}`);
    setTyped(undefined);
  }

  return (
    <>
      <Heading title="Events">
        <form class="controls watch" onSubmit={watch}>
          <input
            class="mono"
            aria-label="Pattern"
            placeholder="orders.#, users.*.created"
            autocapitalize="off"
            spellcheck={false}
            value={draft.pattern}
            onInput={(event) => setTyped({ ...draft, pattern: event.currentTarget.value })}
          />
          <label>
            up to
            <input
              type="datetime-local"
              step="1"
              value={draft.until}
              onInput={(event) => setTyped({ ...draft, until: event.currentTarget.value })}
            />
          </label>
          <button type="submit">Show</button>
        </form>
      </Heading>
      <div class="events">
        <Tail
          key={view}
          schema={schema}
          pattern={pattern}
          until={Date.parse(until)}
          selected={selected}
          onSelect={select}
        />
        <div class="side">
          {selected && <Payload row={selected} onClose={() => select(undefined)} />}
          <Publish />
          <Routing queues={queues} />
        </div>
      </div>
    </>
  );
}

function Payload({ row: { id, topic, json, headers }, onClose }: { row: Row; onClose(): void }) {
  const close = (
    <button type="button" class="quiet" onClick={onClose}>
      Close
    </button>
  );
  return (
    <Panel title="Event" class="payload" aside={close}>
      <Facts
        facts={[
          [
            "Topic",
            <a key="topic" class="mono" href={path`#/events?topic=${topic}`}>
              {topic}
            </a>,
          ],
          ["Id", String(id)],
          ["Time", timestamp(id / 1000)],
        ]}
      />
      <Json label="Data" text={json} />
      {Object.keys(headers).length > 0 && <Json label="Headers" text={JSON.stringify(headers)} />}
    </Panel>
  );
}
