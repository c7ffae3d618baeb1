import { memberText, splitJson } from "../../../../../model/json-text.ts";
import { duration, timestamp } from "../../format.ts";
import { Action } from "../../parts/deeds.tsx";
import { Code, Json } from "../../parts/json.tsx";
import { Facts, Failure, Heading, Panel } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import { useHints } from "../../state/hints.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { RunDetail } from "./shapes.ts";
import { elapsed, Status } from "./status.tsx";
import { Timeline } from "./timeline.tsx";

/** A run, with its input, output and results as the text that was stored. */
function parseRun(text: string) {
  const run: RunDetail = JSON.parse(text);
  const results = Array.from(splitJson(memberText(text, "steps") ?? "[]"), (step) => memberText(step, "result"));
  const steps = run.steps.map((step, index) => ({ ...step, json: results[index] }));
  return { ...run, steps, input: memberText(text, "input"), output: memberText(text, "output") };
}

export function RunPage({ id, now }: { id: string; now: number }) {
  const { api } = useSession();
  const route = path`runs/${id}`;
  const { value: run, error, hint, refresh } = usePoll(route, 10_000, async () => parseRun(await api.text(route)));
  useHints(run && `$workflow.${run.workflow}.${run.id}.#`, hint);
  if (!run) return <Failure error={error} />;

  const { workflow, status, parent } = run;
  const over = status === "completed" || status === "failed" || status === "cancelled";
  const act = (verb: string, done: string) => ({
    after: refresh,
    run: async () =>
      (await api.send<{ changed: boolean }>("POST", `${route}/${verb}`)).changed
        ? `${done} run ${id}.`
        : "The run had moved on.",
  });
  const question = `Cancel run ${id}?`;

  return (
    <>
      <Heading
        title={`Run ${id}`}
        parent={[workflow, path`#/runs?workflow=${workflow}`]}
        beside={<Status status={status} />}
      >
        {over && status !== "completed" && <Action {...act("retry", "Retrying")}>Retry</Action>}
        {!over && (
          <>
            {status === "paused" ? (
              <Action {...act("resume", "Resumed")}>Resume</Action>
            ) : (
              <Action {...act("pause", "Paused")}>Pause</Action>
            )}
            <Action
              {...act("cancel", "Cancelled")}
              confirm={{
                question,
                consequence: "It stops where it is. Finished steps are not undone.",
                verb: "Cancel the run",
              }}
            >
              Cancel run
            </Action>
          </>
        )}
      </Heading>
      <Failure error={error} />
      <Timeline run={run} steps={run.steps} now={now} />
      <div class="grid">
        <Panel title="Values" class="double">
          {run.error && (
            <Code
              label={run.error.step ? `Error in ${run.error.step}` : "Error"}
              text={run.error.message}
              class="bad"
            />
          )}
          {run.input && <Json label="Input" text={run.input} />}
          {status === "completed" && run.output && <Json label="Output" text={run.output} />}
        </Panel>
        <Panel title="About">
          <Facts
            facts={[
              ["Created", timestamp(run.createdAt)],
              ["Began", run.startedAt && timestamp(run.startedAt)],
              ["Finished", run.finishedAt && timestamp(run.finishedAt)],
              ["Took", duration(elapsed(run.createdAt, run.finishedAt, now))],
              ["Key", run.key],
              ["Parent", parent !== null && <a href={path`#/runs/${parent}`}>Run {parent}</a>],
            ]}
          />
        </Panel>
      </div>
    </>
  );
}
