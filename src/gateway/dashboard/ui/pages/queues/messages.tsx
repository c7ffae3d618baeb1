import { useState } from "preact/hooks";
import type { MessageState, StoredMessage } from "../../../../../bus/peek.ts";
import { count, plural, relative, timestamp } from "../../format.ts";
import { Action } from "../../parts/deeds.tsx";
import { Code, Json } from "../../parts/json.tsx";
import { Empty, Facts, Failure, Table, Tabs } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import { itemsWithJson, type Wire } from "../../state/exact.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { Queue } from "../../state/trend.ts";

const PAGE = 25;
const PREVIEW = 200;
const STATES = { ready: "Ready", delayed: "Delayed", running: "Running", dead: "Dead", archived: "Archived" };
const WHEN = { ready: "Due", delayed: "Due", running: "Due", dead: "Died", archived: "Archived" };

type Message = Wire<StoredMessage>;

/** One state's messages, oldest first. Looking leases nothing. */
export function Messages({ queue, query, now }: { queue: Queue; query: URLSearchParams; now: number }) {
  const { api } = useSession();
  const { name } = queue;
  const states = Object.keys(STATES) as MessageState[];
  const state = states.find((one) => one === query.get("state")) ?? "ready";
  const after = query.get("after") ?? "0";
  const route = path`queues/${name}/messages?state=${state}&after=${after}&limit=${PAGE + 1}`;
  const { value, error, refresh } = usePoll(route, 2000, async () =>
    itemsWithJson<Message>(await api.text(route), "messages"),
  );
  // While one is open the list holds still, or a busy queue would take it from under the reader.
  const [opened, open] = useState<{ route: string; id: number; list: Message[] }>();
  const held = opened?.route === route ? opened : undefined;
  const list = held?.list ?? value;
  const link = (to: MessageState) => path`#/queues/${name}?state=${to}`;
  const changed = () => {
    open(undefined);
    refresh();
  };

  return (
    <section class="panel" aria-label="Messages">
      <header class="with-tabs">
        <Tabs
          label="States"
          tabs={states.map((one) => ({
            name: STATES[one],
            href: link(one),
            on: one === state,
            note: one === "archived" ? undefined : count(queue[one]),
          }))}
        />
        <div class="controls">
          {state === "dead" && queue.dead > 0 && <DeadLetterActions queue={name} total={queue.dead} after={changed} />}
        </div>
      </header>
      <Failure error={error} />
      {list?.length === 0 && <Empty>No {state} messages.</Empty>}
      {list && list.length > 0 && (
        <Table columns={["Id", "Topic|wide", "Data|wide", "Last error", "Attempts|n wide", `${WHEN[state]}|n`]}>
          {list.slice(0, PAGE).flatMap((message) => {
            const { id, json, lastError } = message;
            const isOpen = held?.id === id;
            return [
              <tr key={id} class={isOpen ? "opens open" : "opens"}>
                <td>
                  <button
                    type="button"
                    aria-expanded={isOpen}
                    onClick={() => open(isOpen ? undefined : { route, id, list })}
                  >
                    {id}
                  </button>
                </td>
                <td class="wide mono topic">{message.topic ?? <span class="dim">sent directly</span>}</td>
                <td class="wide mono clip half dim">{json.slice(0, PREVIEW)}</td>
                <td class="clip half bad">{lastError?.split("\n", 1)[0]?.slice(0, PREVIEW)}</td>
                <td class="n wide">{message.attempt}</td>
                <td class="n dim">{relative(message.finishedAt ?? message.runAt ?? message.sentAt, now)}</td>
              </tr>,
              isOpen && (
                <tr key={`${id} open`} class="details">
                  <td colSpan={6}>
                    <Details message={message} after={changed} />
                  </td>
                </tr>
              ),
            ];
          })}
        </Table>
      )}
      {(after !== "0" || (list?.length ?? 0) > PAGE) && (
        <footer>
          {after !== "0" && <a href={link(state)}>First page</a>}
          {list && list.length > PAGE && <a href={`${link(state)}&after=${list[PAGE - 1]?.id}`}>Next page</a>}
        </footer>
      )}
    </section>
  );
}

function Details({ message, after }: { message: Message; after(): void }) {
  const { api } = useSession();
  const { id, queue, state, headers, lastError } = message;
  const route = path`queues/${queue}/messages/${id}`;
  const change = (done: string, method: string, to: string, body?: object) => async () =>
    (await api.send<{ count: number }>(method, to, body)).count ? done : `Message ${id} is no longer ${state}.`;
  return (
    <div class="split">
      <div>
        {lastError !== null && <Code label="Last error" text={lastError} class="bad" />}
        <Json label="Data" text={message.json} />
        {Object.keys(headers).length > 0 && <Json label="Headers" text={JSON.stringify(headers)} />}
      </div>
      <div>
        <Facts
          facts={[
            ["Topic", message.topic],
            ["Sent", timestamp(message.sentAt)],
            [WHEN[state], timestamp(message.finishedAt ?? message.runAt ?? message.sentAt)],
            ["Attempts", message.attempt],
            ["Priority", message.priority],
            ["Group", message.group],
          ]}
        />
        <div class="controls">
          {state === "dead" && <DeadLetterActions queue={queue} id={id} after={after} />}
          {state === "archived" && (
            <Action after={after} run={change("Sent again.", "POST", path`queues/${queue}/resend`, { ids: [id] })}>
              Send again
            </Action>
          )}
          {state === "delayed" && (
            <Action after={after} run={change("It is due now.", "PATCH", route, { delay: 0 })}>
              Run now
            </Action>
          )}
          {(state === "ready" || state === "delayed") && (
            <Action
              after={after}
              run={change(`Deleted message ${id}.`, "DELETE", route)}
              confirm={{ question: `Delete message ${id}?`, consequence: "It will never be handled.", verb: "Delete" }}
            >
              Delete
            </Action>
          )}
        </div>
      </div>
    </div>
  );
}

/** For the dead letter `id`, or for all `total` of them. */
function DeadLetterActions({ queue, id, total, after }: { queue: string; id?: number; total?: number; after(): void }) {
  const { api } = useSession();
  const all = id === undefined;
  const run = (verb: string, done: string) => async () => {
    const answer = await api.send<{ count: number }>("POST", path`queues/${queue}/${verb}`, all ? {} : { ids: [id] });
    return `${done} ${plural(answer.count, "dead letter")}.`;
  };
  return (
    <>
      <Action after={after} run={run("redrive", "Redrove")}>
        {all ? "Redrive all" : "Redrive"}
      </Action>
      <Action
        after={after}
        run={run("discard", "Discarded")}
        confirm={{
          question: all ? `Discard all dead letters of ${queue}?` : `Discard dead letter ${id}?`,
          consequence: all
            ? `This deletes them, ${count(total)} at the moment, for good.`
            : "This deletes it for good.",
          verb: "Discard",
        }}
      >
        {all ? "Discard all" : "Discard"}
      </Action>
    </>
  );
}
