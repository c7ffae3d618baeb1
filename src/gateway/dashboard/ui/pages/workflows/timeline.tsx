import { useState } from "preact/hooks";
import { count, duration, plural, timestamp } from "../../format.ts";
import { Code, Json } from "../../parts/json.tsx";
import { Empty, Facts, Panel } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import type { RunDetail, Step } from "./shapes.ts";
import { elapsed, Status, TONES } from "./status.tsx";

const MORE_ROWS = 200;
/** Of a map's items that simply completed, this many are listed at first. */
const FIRST_ITEMS = 8;

type StoredStep = Step & { json: string | undefined };

/** Each step as a bar from its start to its end. Those on the path that decided the run's length stand out. */
export function Timeline({ run, steps, now }: { run: RunDetail; steps: StoredStep[]; now: number }) {
  const [opened, open] = useState<string>();
  const [more, setMore] = useState(0);
  const start = Date.parse(run.createdAt);
  const took = (step: Step) => elapsed(step.startedAt, step.finishedAt ?? run.finishedAt, now);
  const offset = (step: Step) => Math.max(0, Date.parse(step.startedAt) - start);
  const length = steps.reduce(
    (most, step) => Math.max(most, offset(step) + took(step)),
    Math.max(1, elapsed(run.createdAt, run.finishedAt, now)),
  );
  const share = (ms: number) => `${(100 * ms) / length}%`;
  const critical = new Set(run.criticalPath);
  const [slowest] = steps.filter(({ name }) => critical.has(name)).sort((a, b) => took(b) - took(a));

  const seen = new Map<string, number>();
  const shown = steps.filter((step, index) => {
    seen.set(step.group, (seen.get(step.group) ?? 0) + 1);
    const notable = step.status !== "completed" || step === slowest;
    return (
      notable || (more > 0 ? index < more : critical.has(step.name) || (seen.get(step.group) as number) <= FIRST_ITEMS)
    );
  });
  const rows = shown.slice(0, MORE_ROWS + more);

  const queued = elapsed(run.createdAt, run.startedAt ?? run.finishedAt, now);
  const percent = (ms: number) => `${Math.round((100 * ms) / length)}% of the run`;
  const summary = slowest && (
    <p class="dim">
      The slowest path has {plural(critical.size, "step")}, and <b>{slowest.name}</b> took {percent(took(slowest))}.
      {queued > took(slowest) && ` Waiting for a worker took ${percent(queued)}.`}
    </p>
  );
  return (
    <Panel title="Timeline" class="timeline" aside={summary}>
      {steps.length === 0 ? (
        <Empty>No step has begun.</Empty>
      ) : (
        <div class="axis" aria-hidden="true">
          <div>
            {[0, 1, 2, 3, 4].map((quarter) => (
              <span key={quarter}>{quarter ? duration((length * quarter) / 4) : 0}</span>
            ))}
          </div>
        </div>
      )}
      {steps.length > 0 && (
        <p class="queued">
          <span class="step">waiting for a worker</span>
          <span class="track">
            <i style={{ width: share(queued) }} />
          </span>
          <span class="n">{duration(queued)}</span>
        </p>
      )}
      <ul>
        {rows.map((step) => (
          <li key={step.name} class={critical.has(step.name) ? "critical" : undefined}>
            <button
              type="button"
              aria-expanded={opened === step.name}
              onClick={() => open(opened === step.name ? undefined : step.name)}
            >
              <span class="step">
                {step.name} {step.kind !== "step" && <small>{step.kind}</small>}{" "}
                {step.attempt > 1 && <small>×{step.attempt}</small>}{" "}
                {step.status !== "completed" && <Status status={step.status} />}
              </span>
              <span
                class="track"
                role="img"
                aria-label={critical.has(step.name) ? "on the slowest path" : "off the slowest path"}
              >
                <i
                  class={step.status === "completed" ? "busy" : TONES[step.status]}
                  style={{ left: share(offset(step)), width: share(took(step)) }}
                />
              </span>
              <span class="n">{duration(took(step))}</span>
            </button>
            {opened === step.name && <Details step={step} />}
          </li>
        ))}
      </ul>
      {rows.length < steps.length && (
        <footer>
          <button type="button" class="quiet" onClick={() => setMore(more + 2 * MORE_ROWS)}>
            Show more ({count(steps.length - rows.length)} hidden)
          </button>
        </footer>
      )}
    </Panel>
  );
}

function Details({ step }: { step: StoredStep }) {
  const { status, error, json, child } = step;
  return (
    <div class="split">
      <div>
        {error && <Code label={status === "completed" ? "Earlier error" : "Error"} text={error.message} class="bad" />}
        {status === "completed" && json && <Json label="Result" text={json} />}
      </div>
      <Facts
        facts={[
          ["Status", status],
          ["Began", timestamp(step.startedAt)],
          ["Ended", step.finishedAt && timestamp(step.finishedAt)],
          ["Wakes", !step.finishedAt && step.wakeAt && timestamp(step.wakeAt)],
          ["After", step.after],
          ["Child", child !== null && <a href={path`#/runs/${child}`}>Run {child}</a>],
        ]}
      />
    </div>
  );
}
