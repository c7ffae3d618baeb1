import type { Database } from "../db/database.ts";
import { sqlState } from "../db/failure.ts";
import type { Notices } from "../db/notices.ts";
import type { Transaction, TxOption } from "../db/transaction.ts";
import type { Limits } from "../model/limits.ts";
import { checkLabel, checkOptions, invalidOption, optional } from "../model/options.ts";
import { checkBatchLength, encodeBatch, encodePayload, inItem, type Payload } from "../model/payload.ts";
import type { Telemetry } from "../model/telemetry.ts";
import { checkUserTopic } from "../model/topic.ts";
import { deal, Merger } from "./merger.ts";
import type { TopicSchemas } from "./topic-schemas.ts";

const MAX_AUDIENCE = 1000;
const EVENT_OPTIONS = ["headers", "key", "audience", "group"];

/** What an event may carry beside its topic and data. */
export interface EventOptions {
  /** Strings that travel with the event, such as a `traceparent`. */
  headers?: Record<string, string>;
  /** The same key on the same topic within 24 hours publishes nothing, so a retry is safe. Costs one more row. */
  key?: string;
  /** Only connections with `user:<sub>` or a token audience in this list get the event. Default: every subscriber. */
  audience?: readonly string[];
  /** In bound queues, the messages of one group run one at a time and in order. */
  group?: string;
}

/** The options of `bus.publish`. */
export interface PublishOptions extends EventOptions, TxOption {}

/** One event of a batch. */
export interface NewEvent<Data = unknown, Topic extends string = string> extends EventOptions {
  /** Words joined by dots, like "orders.created". */
  topic: Topic;
  /** Any JSON value. */
  data: Data;
}

/** The answer to a publish. */
export interface Published {
  /** The event's id, or for a duplicate the first one's. Null in a transaction, as ids are given after the commit. */
  id: number | null;
  /** Whether the key was used before, so that nothing was published. */
  duplicate: boolean;
}

/** The fields of `pgcast.event_draft`. */
interface Draft extends Payload {
  topic: string;
  key?: string;
  audience?: string[];
  group_key?: string;
}

export interface PublisherParts {
  db: Database;
  notices: Notices;
  limits: Limits;
  telemetry: Telemetry;
  schemas: TopicSchemas | undefined;
  /** Empties the outbox. */
  sequence(): Promise<unknown>;
}

/** Publishes into the outbox inside a caller's transaction, and otherwise straight to the log. */
export class Publisher {
  readonly #parts: PublisherParts;
  readonly #merger = new Merger<Draft[], Published[]>((_lane, batches) => this.#append(batches));

  constructor(parts: PublisherParts) {
    this.#parts = parts;
  }

  async publish(topic: string, given: unknown, options: PublishOptions = {}): Promise<Published> {
    checkOptions(options, [...EVENT_OPTIONS, "tx"], "publish");
    checkUserTopic(topic);
    const data = this.#parts.schemas ? await this.#parts.schemas.apply(topic, given) : given;
    const [published] = await this.#write([this.#draft(topic, data, options)], options.tx);
    return published as Published;
  }

  async publishBatch(given: readonly NewEvent[], options: TxOption = {}): Promise<Published[]> {
    const { schemas, limits } = this.#parts;
    checkOptions(options, ["tx"], "publishBatch");
    if (!Array.isArray(given)) throw invalidOption("A batch", given, "an array");
    checkBatchLength(given.length, limits);
    const events: NewEvent[] = [];
    for (const [index, event] of given.entries()) {
      inItem(index, () => {
        checkOptions(event, ["topic", "data", ...EVENT_OPTIONS], "an event");
        checkUserTopic(event.topic);
      });
      if (!schemas) events.push(event);
      else events.push({ ...event, data: await inItem(index, () => schemas.apply(event.topic, event.data)) });
    }
    const drafts = encodeBatch(events, limits, (event) => this.#draft(event.topic, event.data, event));
    return drafts.length === 0 ? [] : this.#write(drafts, options.tx);
  }

  settled(): Promise<void> {
    return this.#merger.settled();
  }

  #draft(topic: string, data: unknown, options: EventOptions): Draft {
    const draft: Draft = {
      topic,
      ...encodePayload(data, options.headers, this.#parts.limits),
      key: optional(options.key, "key", checkLabel),
      audience: optional(options.audience, "audience", checkAudience),
      group_key: optional(options.group, "group", checkLabel),
    };
    for (const name of draft.audience ?? []) draft.bytes += name.length;
    return draft;
  }

  async #write(drafts: Draft[], tx: Transaction | undefined): Promise<Published[]> {
    if (!tx) {
      const bytes = drafts.reduce((sum, draft) => sum + draft.bytes, 0);
      return this.#merger.submit("", drafts, drafts.length, bytes);
    }
    const places = await this.#parts.db.value<number[]>("pgcast.stage_batch($1::json)", [JSON.stringify(drafts)], {
      tx,
    });
    const duplicates = new Set(places);
    return drafts.map((_, place) => ({ id: null, duplicate: duplicates.has(place) }));
  }

  async #append(batches: Draft[][]): Promise<Published[][]> {
    const { db, notices, sequence } = this.#parts;
    const drafts = batches.flat();
    let appended: { first_id: number; duplicates: Record<number, number> | null };
    try {
      appended = await db.value("pgcast.append($1::json)", [JSON.stringify(drafts)]);
    } catch (error) {
      // A huge commit waits in the outbox. It goes first, in rounds that each commit.
      if (sqlState(error) !== "PC002") throw error;
      await sequence();
      return this.#append(batches);
    }
    let next = appended.first_id;
    const results = drafts.map((_, place) => {
      const first = appended.duplicates?.[place];
      return first === undefined ? { id: next++, duplicate: false } : { id: first, duplicate: true };
    });
    notices.emit("log", next - 1);
    this.#parts.telemetry.totals.published += next - appended.first_id;
    return deal(
      results,
      batches.map((batch) => batch.length),
    );
  }
}

function checkAudience(audience: unknown, name: string): string[] {
  if (!Array.isArray(audience) || audience.length > MAX_AUDIENCE) {
    throw invalidOption(name, audience, `an array of at most ${MAX_AUDIENCE} strings, like ["user:42"]`);
  }
  return Array.from(audience, (member) => checkLabel(member, "Each audience"));
}
