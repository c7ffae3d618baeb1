import { duration, relative, timestamp } from "../../format.ts";
import { Empty, Failure, Figure, Heading, Panel, Table, Tabs } from "../../parts/layout.tsx";
import { Meter } from "../../parts/meter.tsx";
import { PAGE, Pager, pageQuery } from "../../parts/pager.tsx";
import { path } from "../../state/api.ts";
import { useHints } from "../../state/hints.ts";
import { usePoll } from "../../state/poll.ts";
import { useSession } from "../../state/session.ts";
import type { Run, StepStats, WorkflowSummary } from "./shapes.ts";
import { elapsed, Status } from "./status.tsx";

const STATUSES = ["queued", "running", "waiting", "paused", "completed", "failed", "cancelled"] as const;

const title = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);
const percent = (share: number | null | undefined): string => `${Number((100 * (share ?? 0)).toPrecision(2))}%`;

export function Runs({ query, now }: { query: URLSearchParams; now: number }) {
  const { api } = useSession();
  const workflow = query.get("workflow") ?? "";
  const route = `runs?${pageQuery(query, "workflow", "status")}`;
  const { value, error, hint } = usePoll(route, 5000, () => api.get<{ runs: Run[] }>(route));
  useHints(`$workflow.${workflow || "*"}.*.run.*`, hint);
  const tabs = ["", ...STATUSES].map((status) => ({
    name: title(status || "all"),
    href: path`#/runs?workflow=${workflow}&status=${status}`,
    on: status === (query.get("status") ?? ""),
  }));

  return (
    <>
      <Heading title={workflow || "Runs"} parent={workflow ? ["Runs", "#/runs"] : undefined} />
      {workflow ? <Steps workflow={workflow} /> : <Workflows />}
      <section class="panel" aria-label="Runs">
        <header class="with-tabs">
          <Tabs label="Statuses" tabs={tabs} />
        </header>
        <Failure error={error} />
        {value?.runs.length === 0 && (
          <Empty>
            No runs here. Define a workflow with <code>bus.workflow(name, fn)</code>, and start it.
          </Empty>
        )}
        {value && value.runs.length > 0 && (
          <Table columns={["Run", "Status", "Key|wide", "Error|wide", "Started|n wide", "Took|n"]}>
            {value.runs.slice(0, PAGE).map((run) => (
              <tr key={run.id}>
                <td class="title">
                  <a href={path`#/runs/${run.id}`}>
                    {run.workflow} <span class="dim">{run.id}</span>
                  </a>
                </td>
                <td>
                  <Status status={run.status} />
                </td>
                <td class="wide mono topic dim">{run.key}</td>
                <td class="wide clip bad">{run.error?.message.slice(0, 200)}</td>
                <td class="n wide dim" title={timestamp(run.createdAt)}>
                  {relative(run.createdAt, now)}
                </td>
                <td class="n">{duration(elapsed(run.createdAt, run.finishedAt, now))}</td>
              </tr>
            ))}
          </Table>
        )}
        <Pager items={value?.runs} query={query} />
      </section>
    </>
  );
}

function Workflows() {
  const { api } = useSession();
  const { value } = usePoll(api, 2000, () => api.get<{ workflows: WorkflowSummary[] }>("workflows"));
  if (!value?.workflows.length) return null;
  const wide = (status: string) => (["running", "completed", "failed"].includes(status) ? "" : "wide");
  return (
    <section class="panel" aria-label="Workflows">
      <Table columns={["Workflow", ...STATUSES.map((status) => `${title(status)}|n ${wide(status)}`)]}>
        {value.workflows.map((counts) => (
          <tr key={counts.name}>
            <td class="name">
              <a href={path`#/runs?workflow=${counts.name}`}>{counts.name}</a>
            </td>
            {STATUSES.map((status) => (
              <Figure
                key={status}
                value={counts[status]}
                class={status === "failed" && counts.failed ? "bad" : wide(status)}
              />
            ))}
          </tr>
        ))}
      </Table>
    </section>
  );
}

/** How long each step takes and how often it fails. The bar is the median, and its pale end the 95th percentile. */
function Steps({ workflow }: { workflow: string }) {
  const { api } = useSession();
  const { value, error } = usePoll(workflow, 5000, () =>
    api.get<{ steps: StepStats[] }>(path`workflows/${workflow}/stats`),
  );
  const longest = Math.max(1, ...(value?.steps ?? []).map(({ p95Ms }) => p95Ms ?? 0));
  return (
    <Panel title="Steps" aside={<span class="dim">over the newest runs</span>}>
      <Failure error={error} />
      <Table
        columns={["Name", "Duration|wide", "Median|n", "95th|n", "Longest|n wide", "Count|n wide", "Failure rate|n"]}
      >
        {value?.steps.map((step) => (
          <tr key={step.name}>
            <td class="name">{step.name}</td>
            <td class="wide bar">
              <Meter
                whole={longest}
                parts={[
                  ["busy", step.p50Ms ?? 0],
                  ["plain", (step.p95Ms ?? 0) - (step.p50Ms ?? 0)],
                ]}
              />
            </td>
            <Figure value={step.p50Ms} format={duration} />
            <Figure value={step.p95Ms} format={duration} />
            <Figure value={step.maxMs} format={duration} class="wide" />
            <Figure value={step.count} class="wide" />
            <Figure value={step.failureRate} format={percent} class={step.failureRate ? "bad" : ""} />
          </tr>
        ))}
      </Table>
    </Panel>
  );
}
