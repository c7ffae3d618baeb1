import type { Database } from "../db/database.ts";
import type { TxOption } from "../db/transaction.ts";
import { PgcastError, quote } from "../model/errors.ts";
import { checkInteger, checkLabel, checkOptions, invalidOption, optional } from "../model/options.ts";
import { checkQueueName } from "../model/queue-name.ts";
import { checkTime } from "../model/time.ts";
import { checkUserTopic } from "../model/topic.ts";
import { cronTicker, MISSED_POLICIES, type Missed } from "./cron.ts";
import type { Host } from "./host.ts";
import { checkName, encodeValue, withDates } from "./values.ts";
import type { Workflow } from "./workflow.ts";

export const ACTIONS = ["publish", "send", "start"] as const;

/** The options of `schedule.create`: either `cron` or `at`, and one of `publish`, `send` and `start`. */
export interface ScheduleOptions extends TxOption {
  /** Minute, hour, day, month and weekday, with optional seconds first; or "@hourly", "@daily" and the like. */
  cron?: string;
  /** The IANA zone that `cron` is read in. Default "UTC". */
  timezone?: string;
  /** Fires once, at this time. */
  at?: Date | string;
  /** Of the ticks missed while no process ran: fire "once" for all (the default), "skip" those over a minute late, or fire "all". */
  missed?: Missed;
  /** A topic to publish to. */
  publish?: string;
  /** A queue to send to. */
  send?: string;
  /** A workflow to start, or its name. */
  start?: { readonly name: string } | string;
  /** The event's or message's data, or the run's input. Default null. */
  data?: unknown;
}

/** A stored schedule. */
export interface ScheduleInfo {
  /** The schedule's name. */
  name: string;
  /** Its cron line, or null if it fires once. */
  cron: string | null;
  /** The zone that `cron` is read in. */
  timezone: string | null;
  /** When it fires, if that is once. */
  at: Date | null;
  /** What becomes of the ticks missed while no process ran. */
  missed: Missed;
  /** What each tick does to `target`. */
  action: (typeof ACTIONS)[number];
  /** The topic, queue or workflow. */
  target: string;
  /** The event's or message's data, or the run's input. */
  data: unknown;
  /** Whether it is kept from firing. */
  paused: boolean;
  /** Null when there is no further tick. */
  nextAt: Date | null;
  /** The last tick that fired. */
  lastAt: Date | null;
  /** Why the tick at `nextAt` could not fire. It is tried again every few seconds. */
  lastError: string | null;
}

/** The options of `bus.schedules`. */
export interface ScheduleFilter {
  /** Lists those whose names sort after this, for paging. */
  after?: string;
  /** Up to 1,000, which is the default. */
  limit?: number;
}

/**
 * A handle on one schedule, from `bus.schedule(name)`. Making it costs nothing.
 *
 * @example
 * await bus.schedule("nightly").create({ cron: "30 2 * * *", timezone: "Europe/Berlin", send: "reports" });
 */
export class Schedule {
  /** The name that `bus.schedule` was given. */
  readonly name: string;
  readonly #parts: Host["parts"];

  /** @internal */
  constructor(host: Host, name: string) {
    this.#parts = host.parts;
    this.name = checkLabel(name, "A schedule's name");
  }

  /** Stores the schedule or replaces it, and resolves to whether it is new. With the same timing it keeps its next tick. */
  async create(options: ScheduleOptions): Promise<boolean> {
    checkOptions(options, ["cron", "timezone", "at", "missed", ...ACTIONS, "data", "tx"], "A schedule");
    const { db, limits, schemas } = this.#parts;
    const { missed = "once", data = null, tx } = options;
    if (!MISSED_POLICIES.includes(missed))
      throw invalidOption("missed", missed, `one of ${MISSED_POLICIES.join(", ")}`);
    const { action, target } = actionOf(options);
    const checked = action === "publish" && schemas ? await schemas.apply(target, data) : data;
    const text = encodeValue(checked, "data", limits);
    const definition = (options.start as Workflow | undefined)?.definition;
    definition?.check?.(JSON.parse(text));

    const settings = { name: this.name, missed, action, target, ...timingOf(options, await this.#now(options)) };
    const declared = definition && { name: target, timeout: definition.timeout, retention: definition.retention };
    return db.value(
      "pgcast.set_schedule($1::json, $2::json, $3::json)",
      [JSON.stringify(settings), text, declared && JSON.stringify(declared)],
      { tx },
    );
  }

  /** The schedule as stored. Rejects with `not_found` if there is none. */
  async info(): Promise<ScheduleInfo> {
    return withDates(JSON.parse(await describeSchedule(this.#parts.db, this.name)));
  }

  /** Deletes the schedule. Resolves to whether it existed. */
  async cancel(options: TxOption = {}): Promise<boolean> {
    checkOptions(options, ["tx"], "cancel");
    return this.#parts.db.value("pgcast.cancel_schedule($1)", [this.name], { tx: options.tx });
  }

  /** Fires nothing until `resume`. */
  async pause(): Promise<void> {
    await this.info();
    await this.#parts.db.value("pgcast.pause_schedule($1, true, null)", [this.name]);
  }

  /** Undoes `pause`. The cron ticks that fell in the pause are dropped. */
  async resume(): Promise<void> {
    const { cron, timezone, nextAt } = await this.info();
    const next = cron === null ? nextAt : cronTicker(cron, timezone)(await this.#now({}));
    await this.#parts.db.value("pgcast.pause_schedule($1, false, $2::timestamptz)", [this.name, next?.toISOString()]);
  }

  async #now({ tx }: TxOption): Promise<Date> {
    return new Date(await this.#parts.db.value<string>("pg_catalog.clock_timestamp()", [], { tx }));
  }
}

/** A `ScheduleInfo` as JSON text, with every digit of its data. */
export async function describeSchedule(db: Database, name: string): Promise<string> {
  const [row] = await db.query<[string]>("select to_json(s)::text from pgcast.schedule_summaries s where name = $1", [
    name,
  ]);
  if (row) return row[0];
  throw unknownSchedule(name);
}

export function unknownSchedule(name: string): PgcastError {
  return new PgcastError("not_found", `There is no schedule ${quote(name)}. Check the name, or create it first.`);
}

/** Each `ScheduleInfo` as JSON text, by name. */
export async function listSchedules(db: Database, filter: ScheduleFilter): Promise<string[]> {
  checkOptions(filter, ["after", "limit"], "schedules");
  const rows = await db.query<[string]>(
    "select to_json(s)::text from pgcast.schedule_summaries s where name > $1 order by name limit $2::integer",
    [optional(filter.after, "after", checkLabel) ?? "", checkInteger(filter.limit ?? 1000, "limit", 1, 1000)],
  );
  return rows.map(([text]) => text);
}

function actionOf(options: ScheduleOptions): Pick<ScheduleInfo, "action" | "target"> {
  const [action, other] = ACTIONS.filter((name) => options[name] !== undefined);
  const { publish, send, start } = options;
  if (!action || other)
    throw new PgcastError("invalid_option", "A schedule does one thing. Give one of publish, send and start.");
  if (action === "publish") return { action, target: checkUserTopic(publish) };
  if (action === "send") return { action, target: checkQueueName(send) };
  return { action, target: checkName(typeof start === "object" ? start?.name : start, "workflow") };
}

function timingOf({ cron, timezone, at }: ScheduleOptions, now: Date): object {
  if ((cron === undefined) === (at === undefined) || (at !== undefined && timezone !== undefined)) {
    throw new PgcastError(
      "invalid_option",
      "A schedule needs one timing. Give either cron, with a timezone if you like, or at.",
    );
  }
  if (at !== undefined) return { at: checkTime(at, "at"), next_at: checkTime(at, "at") };
  const next = cronTicker(cron, timezone ?? "UTC")(now);
  if (next) return { cron, timezone: timezone ?? "UTC", next_at: next };
  throw new PgcastError("invalid_option", `The cron line ${quote(cron)} never comes due. Check its day and month.`);
}
