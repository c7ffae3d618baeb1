import type { Entry, Gap } from "../model/event.ts";
import type { Sink, Subscription } from "../streams/subscription.ts";
import { controlFrame, type FrameCache } from "./frames.ts";
import type { GatewaySettings } from "./options.ts";
import type { Output, OutputListener } from "./output.ts";

const SHORTEST_RETRY_MS = 1000;

/** What `pgcast:close` tells a client. Each means "come back"; after "expired", with a new token. */
export type CloseReason = "expired" | "draining" | "full" | "unavailable";

/** Why a connection ended: as it was told, or because the client left or stopped reading. */
export type EndReason = CloseReason | "gone" | "stalled";

/** What a connection needs of the gateway that holds it. */
export interface ConnectionOwner {
  readonly settings: GatewaySettings;
  /** Events written to all of its streams so far, live or replayed. */
  delivered: number;
  /** Makes a member present, until the function that it returns is called. */
  join(topics: string[], sub: string | undefined): () => void;
  failed(error: unknown): void;
  ended(connection: SseConnection, reason: EndReason): void;
}

/** The request, until its headers are sent: till then a failure can still get a status of its own. */
export interface Pending {
  begin(): void;
  refuse(error: unknown): void;
}

export interface ConnectionTerms {
  frames: FrameCache;
  sub: string | undefined;
  expiresAt: number;
  presence: string[] | undefined;
  lastEventId: number | undefined;
}

/** How long a client waits before it reconnects. Spread out, and wider for a crowd, so that they do not return at once. */
export function retryDelay(crowd = 0): number {
  return SHORTEST_RETRY_MS + Math.random() * (longestRetryDelay(crowd) - SHORTEST_RETRY_MS);
}

export function longestRetryDelay(crowd: number): number {
  return SHORTEST_RETRY_MS + Math.max(1000, crowd / 2);
}

/** Writes one subscription to one client as server-sent events. */
export class SseConnection implements Sink, OutputListener {
  readonly sub: string | undefined;
  subscription: Subscription | undefined;
  readonly #owner: ConnectionOwner;
  readonly #output: Output;
  readonly #frames: FrameCache;
  readonly #expiresAt: number;
  readonly #presence: string[] | undefined;
  readonly #lastEventId: number | undefined;
  #leave: (() => void) | undefined;
  #pending: Pending | undefined;
  #reason: EndReason | undefined;
  #wrote = false;
  #quietSince = 0;
  #progress = 0;
  #progressAt = 0;

  constructor(owner: ConnectionOwner, output: Output, terms: ConnectionTerms, pending: Pending) {
    this.#owner = owner;
    this.#output = output;
    this.#frames = terms.frames;
    this.sub = terms.sub;
    this.#expiresAt = terms.expiresAt;
    this.#presence = terms.presence;
    this.#lastEventId = terms.lastEventId;
    this.#pending = pending;
  }

  get full(): boolean {
    return this.#output.unsent >= this.#owner.settings.maxUnsentBytes;
  }

  open(cursor: number | undefined): void {
    const data = { cursor, heartbeat: this.#owner.settings.heartbeatMs };
    this.#send(controlFrame("open", data, cursor, retryDelay()));
    // Only now, so that the stream's start lies before its own join.
    if (this.#presence) this.#leave = this.#owner.join(this.#presence, this.sub);
  }

  events(entries: Entry[], resumable: boolean): void {
    // Checked here as well as on the clock, so that no event slips out between two ticks.
    if (this.#expiresAt !== Number.POSITIVE_INFINITY && Date.now() >= this.#expiresAt) this.close("expired");
    else {
      this.#owner.delivered += entries.length;
      this.#write(this.#frames.encode(entries, resumable));
    }
  }

  gap({ reason, cursor }: Gap): void {
    this.#send(controlFrame("gap", { reason }, cursor));
  }

  live(cursor: number): void {
    this.#send(controlFrame("live", { cursor }, cursor));
  }

  fail(error: unknown): void {
    if (this.#pending) {
      this.#output.forget();
      this.#pending.refuse(error);
      this.#pending = undefined;
      this.#reason = "unavailable";
      this.closed();
    } else {
      this.#owner.failed(error);
      this.close("unavailable");
    }
  }

  /** Tells the client why, and ends the response once it has taken what is left. */
  close(reason: CloseReason, crowd?: number): void {
    if (this.#reason) return;
    this.#send(controlFrame("close", { reason }, this.#pending && this.#lastEventId, retryDelay(crowd)));
    this.#reason ??= reason;
    this.#stop();
    this.#output.end();
  }

  /** Does what is due at `now`, by `performance.now()`: expiry, the write deadline, the heartbeat. */
  tick(now: number, time: number): void {
    if (this.#pending) return;
    const { heartbeatMs, writeTimeoutMs } = this.#owner.settings;
    if (time >= this.#expiresAt) this.close("expired");

    const stuck = this.#output.unsent > 0;
    if (!stuck || this.#output.progress !== this.#progress || this.#progressAt === 0) {
      this.#progress = stuck ? this.#output.progress : 0;
      this.#progressAt = now;
    } else if (now - this.#progressAt >= writeTimeoutMs) {
      this.#reason ??= "stalled";
      this.#output.destroy();
      // A response that waits behind another on its socket never reports its own end.
      this.closed();
    }

    if (this.#wrote || stuck) this.#quietSince = now;
    else if (now - this.#quietSince >= heartbeatMs) {
      this.#send(controlFrame("ping", {}, this.subscription?.cursor));
      this.#quietSince = now;
    }
    this.#wrote = false;
  }

  drained(): void {
    this.subscription?.resume();
  }

  closed(): void {
    this.#reason ??= "gone";
    this.#begin();
    this.#stop();
    this.#owner.ended(this, this.#reason);
  }

  #stop(): void {
    this.subscription?.close();
    this.#leave?.();
    this.#leave = undefined;
  }

  #send(frame: string): void {
    this.#begin();
    this.#write(Buffer.from(frame));
  }

  #write(bytes: Buffer): void {
    if (this.#reason) return;
    this.#wrote = true;
    this.#output.write(bytes);
  }

  #begin(): void {
    this.#pending?.begin();
    this.#pending = undefined;
  }
}
