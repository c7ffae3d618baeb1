import { relative, timestamp } from "../../format.ts";
import { Action } from "../../parts/deeds.tsx";
import { Badge, Empty, Failure, Heading, Table } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { Schedule } from "./shapes.ts";

const PAGE = 50;
const ACTIONS = {
  publish: { verb: "publishes", link: (topic: string) => path`#/events?topic=${topic}` },
  send: { verb: "sends to", link: (queue: string) => path`#/queues/${queue}` },
  start: { verb: "starts", link: (workflow: string) => path`#/runs?workflow=${workflow}` },
};
const MISSED = { once: "fire once", skip: "skip", all: "fire all" };

export function Schedules({ query, now }: { query: URLSearchParams; now: number }) {
  const { api } = useSession();
  const after = query.get("after");
  const route = `schedules?limit=${PAGE + 1}${after ? path`&after=${after}` : ""}`;
  const { value, error, refresh } = usePoll(route, 2000, () => api.get<{ schedules: Schedule[] }>(route));
  const last = value && value.schedules.length > PAGE ? value.schedules[PAGE - 1] : undefined;
  const moment = (time: string | null) => (
    <span title={time ? timestamp(time) : undefined}>{time ? relative(time, now) : "–"}</span>
  );
  const run = (method: string, to: string, done: string) => () => api.send(method, to).then(() => done);

  return (
    <>
      <Heading title="Schedules" />
      <Failure error={error} />
      <div class="panel">
        {value?.schedules.length === 0 ? (
          <Empty>
            No schedules. One can publish an event, send a message or start a workflow, by cron or at a set time.
          </Empty>
        ) : (
          <Table
            columns={["Name", "When|wide", "Does|wide", "If missed|wide", "Last|n wide", "Next|n", "Actions|n unseen"]}
          >
            {value?.schedules
              .slice(0, PAGE)
              .map(({ name, cron, timezone, at, action, target, missed, paused, ...schedule }) => (
                <tr key={name}>
                  <td class="name">
                    <b>{name}</b> {paused && <Badge tone="warn">paused</Badge>}
                    {schedule.lastError && <p class="bad">{schedule.lastError}</p>}
                  </td>
                  <td class="wide">
                    {cron ? <code>{cron}</code> : at && timestamp(at).slice(0, -4)}{" "}
                    <span class="dim">{cron ? timezone : "once"}</span>
                  </td>
                  <td class="wide topic">
                    <span class="dim">{ACTIONS[action].verb}</span> <a href={ACTIONS[action].link(target)}>{target}</a>
                  </td>
                  <td class="wide dim">{MISSED[missed]}</td>
                  <td class="n wide dim">{moment(schedule.lastAt)}</td>
                  <td class="n">{moment(paused ? null : schedule.nextAt)}</td>
                  <td class="n actions">
                    <Action
                      after={refresh}
                      run={run(
                        "POST",
                        path`schedules/${name}/${paused ? "resume" : "pause"}`,
                        `${paused ? "Resumed" : "Paused"} ${name}.`,
                      )}
                    >
                      {paused ? "Resume" : "Pause"}
                    </Action>
                    <Action
                      after={refresh}
                      run={run("DELETE", path`schedules/${name}`, `Deleted ${name}.`)}
                      confirm={{
                        question: `Delete the schedule ${name}?`,
                        consequence: "It will not fire again.",
                        verb: "Delete",
                      }}
                    >
                      Delete
                    </Action>
                  </td>
                </tr>
              ))}
          </Table>
        )}
        {(after || last) && (
          <footer>
            {after && <a href="#/schedules">First page</a>}
            {last && <a href={path`#/schedules?after=${last.name}`}>Next page</a>}
          </footer>
        )}
      </div>
    </>
  );
}
