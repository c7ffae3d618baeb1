import { Badge, type Tone } from "../../parts/layout.tsx";
import type { Run, Step } from "./shapes.ts";

export const TONES: Record<Run["status"] | Step["status"], Tone> = {
  queued: "plain",
  running: "busy",
  waiting: "warn",
  retrying: "warn",
  paused: "warn",
  completed: "good",
  failed: "bad",
  cancelled: "plain",
};

export function Status({ status }: { status: keyof typeof TONES }) {
  return <Badge tone={TONES[status]}>{status}</Badge>;
}

/** From `start` to `end`, or to now if it has not ended. */
export function elapsed(start: string, end: string | null, now: number): number {
  return Math.max(0, (end ? Date.parse(end) : now) - Date.parse(start));
}
