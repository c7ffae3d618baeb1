export type RunStatus = "queued" | "running" | "waiting" | "paused" | "completed" | "failed" | "cancelled";
export interface Fault {
  name: string;
  message: string;
  step?: string;
}
export interface Run {
  id: number;
  workflow: string;
  status: RunStatus;
  key: string | null;
  parent: number | null;
  error: Fault | null;
  createdAt: string;
  startedAt: string | null;
  finishedAt: string | null;
}
export interface Step {
  name: string;
  kind: string;
  status: "running" | "waiting" | "retrying" | "completed" | "failed" | "cancelled";
  group: string;
  total: number | null;
  attempt: number;
  after: string | null;
  child: number | null;
  error: Fault | null;
  startedAt: string;
  finishedAt: string | null;
  wakeAt: string | null;
}
export interface RunDetail extends Run {
  steps: Step[];
  criticalPath: string[];
}
export type WorkflowCounts = { name: string } & Record<RunStatus, number>;
export interface StepStats {
  name: string;
  count: number;
  failureRate: number;
  failures: number;
  attempts: number;
  p50Ms: number | null;
  p95Ms: number | null;
  maxMs: number | null;
}
export interface Schedule {
  name: string;
  cron: string | null;
  timezone: string | null;
  at: string | null;
  missed: string;
  action: "publish" | "send" | "start";
  target: string;
  paused: boolean;
  nextAt: string | null;
  lastAt: string | null;
  lastError: string | null;
}
export interface Batch {
  id: number;
  name: string;
  queue: string;
  total: number;
  pending: number;
  succeeded: number;
  dead: number;
  cancelled: number;
  createdAt: string;
  finishedAt: string | null;
}
