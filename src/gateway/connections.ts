import type { Context } from "hono";
import { parseCursor, type Start } from "../model/start.ts";
import type { Parts } from "../parts.ts";
import { Attendance } from "../streams/presence.ts";
import type { Selection } from "../streams/selection.ts";
import { Subscription } from "../streams/subscription.ts";
import type { Caller } from "./access/grants.ts";
import { controlFrame, type Format, FrameCache } from "./frames.ts";
import type { GatewaySettings } from "./options.ts";
import { createOutput, STREAM_HEADERS } from "./output.ts";
import { toProblem } from "./problem.ts";

import {
  type CloseReason,
  type ConnectionOwner,
  type EndReason,
  longestRetryDelay,
  retryDelay,
  SseConnection,
} from "./sse-connection.ts";

export interface StreamRequest {
  caller: Caller;
  selection: Selection;
  start: Start;
  format: Format;
  /** The topics to be present on. */
  presence: string[] | undefined;
  /** CORS headers for the response. */
  headers: Record<string, string>;
}

/** The open streams of one gateway, with their limits and their one clock. */
export class Connections implements ConnectionOwner {
  readonly settings: GatewaySettings;
  delivered = 0;
  readonly #parts: Parts;
  readonly #attendance: Attendance;
  readonly #all = new Set<SseConnection>();
  readonly #bySubject = new Map<string, number>();
  readonly #frames = { json: new FrameCache("json"), raw: new FrameCache("raw"), named: new FrameCache("named") };
  #clock: NodeJS.Timeout | undefined;

  constructor(parts: Parts, settings: GatewaySettings) {
    this.#parts = parts;
    this.settings = settings;
    this.#attendance = new Attendance(parts.db, parts.reporter, settings.presenceGraceMs, parts.signal);
  }

  get size(): number {
    return this.#all.size;
  }

  /** Resolves to the response once the stream has begun, or rejects if it cannot. */
  open(c: Context, request: StreamRequest): Promise<Response> | Response {
    const { caller, headers } = request;
    const { sub, expiresAt } = caller;
    const ofSubject = sub === undefined ? 0 : (this.#bySubject.get(sub) ?? 0);
    if (this.#all.size >= this.settings.maxConnections || ofSubject >= this.settings.maxConnectionsPerSubject) {
      return this.turnAway(c, "full", headers);
    }
    if (sub !== undefined) this.#bySubject.set(sub, ofSubject + 1);

    return new Promise((resolve, refuse) => {
      const output = createOutput(c);
      const frames = this.#frames[request.format];
      const terms = { frames, sub, expiresAt, presence: request.presence, lastEventId: lastEventIdOf(c) };
      const connection = new SseConnection(this, output, terms, {
        begin: () => resolve(output.begin(c, headers)),
        refuse,
      });
      const subscription = new Subscription(this.#parts.tail, this.#parts.log, request.selection, connection);
      connection.subscription = subscription;
      this.#all.add(connection);
      this.#parts.telemetry.observer?.streamOpened();
      this.#startClock();
      output.listen(connection);
      subscription.start(request.start);
    });
  }

  /** A browser gives up for good on any status but 200, so a passing condition is a stream that ends at once. */
  turnAway(c: Context, reason: CloseReason, headers: Record<string, string>): Response {
    this.#parts.telemetry.observer?.streamRefused(reason);
    return c.body(controlFrame("close", { reason }, lastEventIdOf(c), retryDelay(this.#all.size)), 200, {
      ...headers,
      ...STREAM_HEADERS,
    });
  }

  /** Ends every stream. Resolves once the database knows who has left. */
  async drain(): Promise<void> {
    const crowd = this.#all.size;
    // Those who wait as long as they were told to have not left.
    this.#attendance.extendGrace(longestRetryDelay(crowd));
    for (const connection of this.#all) connection.close("draining", crowd);
    const settled = this.#attendance.settled();
    this.#parts.background(settled);
    await settled;
  }

  join(topics: string[], sub: string | undefined): () => void {
    return this.#attendance.join(topics, sub ?? `anonymous:${crypto.randomUUID()}`);
  }

  failed(error: unknown): void {
    toProblem(error, this.#parts.reporter);
  }

  ended(connection: SseConnection, reason: EndReason): void {
    const { sub } = connection;
    if (!this.#all.delete(connection)) return;
    this.#parts.telemetry.observer?.streamEnded(reason);
    if (sub !== undefined) {
      const left = (this.#bySubject.get(sub) as number) - 1;
      if (left > 0) this.#bySubject.set(sub, left);
      else this.#bySubject.delete(sub);
    }
    if (this.#all.size > 0) return;
    clearInterval(this.#clock);
    this.#clock = undefined;
  }

  #startClock(): void {
    const { heartbeatMs, writeTimeoutMs } = this.settings;
    this.#clock ??= setInterval(
      () => {
        const now = performance.now();
        const time = Date.now();
        for (const connection of this.#all) connection.tick(now, time);
      },
      Math.max(10, Math.min(heartbeatMs / 4, writeTimeoutMs / 4, 500)),
    );
  }
}

/**
 * For a stream whose only frame is its close. By the letter of the SSE standard, a stream's first frame with no id makes
 * the client forget the one that it had, and with that its place.
 */
function lastEventIdOf(c: Context): number | undefined {
  return parseCursor(c.req.header("last-event-id"));
}
