import type { BatchInfo } from "../../../../../workflows/batch.ts";
import type { RunInfo, RunSummary, StepInfo } from "../../../../../workflows/records.ts";
import type { ScheduleInfo } from "../../../../../workflows/schedule.ts";
import type { Wire } from "../../state/exact.ts";

export type { StepStats, WorkflowSummary } from "../../../../../workflows/records.ts";
export type Run = Wire<RunSummary>;
export type RunDetail = Wire<RunInfo>;
export type Step = Wire<StepInfo>;
export type Schedule = Wire<ScheduleInfo>;
export type Batch = Wire<BatchInfo>;
