import type { Database, Parameter } from "../db/database.ts";
import { PgcastError } from "../model/errors.ts";
import { Entry } from "../model/event.ts";
import { MIB } from "../model/limits.ts";
import { Semaphore } from "../model/semaphore.ts";
import { literalPrefix, type Selection } from "./selection.ts";

export const PAGE_EVENTS = 1000;
const PAGE_BYTES = MIB;
const MAX_LAST_TOPICS = 100_000;

/** A run of events, and the state of the log in the same snapshot. */
export interface Page {
  entries: Entry[];
  /** Whether it was cut short by its count or size. */
  more: boolean;
  head: number;
  /** The newest trimmed id after the cursor among the topics asked for, or 0. */
  trimmed: number;
  /** The end of the newest break. */
  lastBreak: number;
  /** If the cursor lies inside a break, the end of that break; otherwise 0. */
  lostUntil: number;
}

type EntryRow = [string | null, string, string, string, string | null, string];
type PageRow = [string, ...EntryRow];

/** SQL conditions on `topic`, one for each pattern, each able to use the topic index. */
function conditions(patterns: readonly string[], parameters: Parameter[]): string[] {
  const bind = (value: string): string => `$${parameters.push(value)}`;
  return patterns.map((pattern) => {
    const prefix = literalPrefix(pattern);
    if (prefix === pattern) return `topic = ${bind(pattern)}`;
    const regex = `'.' || topic ~ (select pgcast.pattern_regex(${bind(pattern)}))`;
    // "/" is the byte after ".".
    return prefix ? `topic >= ${bind(prefix)} and topic < ${bind(`${prefix}/`)} and ${regex}` : regex;
  });
}

/** Selects entries from `source`, stopping after the one that fills the page. */
function cutToSize(source: string, order: string): string {
  return `select id::text as place, topic, data::text, headers::text, to_json(audience)::text, size::text
    from (select *, sum(size) over (order by id ${order}) - size as before from (${source}) as candidates) as sized
    where before < ${PAGE_BYTES}
    order by id ${order}`;
}

function withState(entries: string, trimmed: string): string {
  return `select state.text, page.*
    from (
      select concat_ws(' ', pgcast.head(),
        coalesce((select max(last_id) from pgcast.trimmed where ${trimmed}), 0),
        coalesce((select max(until_id) from pgcast.breaks), 0),
        coalesce((select max(until_id) from pgcast.breaks where until_id > $1::bigint and after_id < $1::bigint), 0)
      ) as text
      offset 0
    ) as state
    left join (${entries}) as page on true
    order by page.place::bigint`;
}

const EVERYTHING = withState(
  cutToSize(`select * from pgcast.log where id > $1::bigint order by id limit ${PAGE_EVENTS}`, "asc"),
  "true",
);

/** Reads the log in pages of bounded size. */
export class Log {
  readonly #db: Database;
  /** Replays wait their turn here, and leave the rest of the pool to live delivery and publishing. */
  readonly #replays: Semaphore;

  constructor(db: Database) {
    this.#db = db;
    this.#replays = new Semaphore(Math.max(1, Math.floor(db.link.sql.options.max / 3)));
  }

  head(): Promise<number> {
    return this.#db.value("pgcast.cursor()");
  }

  /** Where a process starts to read, so that clients who come over from another find their last minutes in memory. */
  recentCursor(): Promise<number> {
    return this.#db.value(`coalesce((
      select min(id) - 1
      from (
        select id, sum(size) over (order by id desc) as bytes
        from (select id, size from pgcast.log order by id desc limit ${PAGE_EVENTS - 1}) as newest
      ) as sized
      where bytes < ${PAGE_BYTES} and id > pgcast.id_at(now() - interval '5 minutes')
    ), pgcast.cursor())`);
  }

  /** The events of every topic after `cursor`. Its `trimmed` is the newest trimmed id of all. */
  async everythingAfter(cursor: number): Promise<Page> {
    return toPage(await this.#db.query<PageRow>(EVERYTHING, [cursor]), PAGE_EVENTS);
  }

  /** The events after `cursor` whose topics match. */
  async after(patterns: readonly string[], cursor: number, limit = PAGE_EVENTS): Promise<Page> {
    const parameters: Parameter[] = [cursor];
    const matching = conditions(patterns, parameters);
    const trimmed = `last_id > $1::bigint and (topic = '' or ${matching.join(" or ")})`;
    const sql = withState(cutToSize(nearest(matching, ">", "asc", limit), "asc"), trimmed);
    return toPage(await this.#replay<PageRow>(sql, parameters), limit);
  }

  /** The events up to and including `cursor` whose topics match, newest first. */
  async before(patterns: readonly string[], cursor: number, limit: number): Promise<Entry[]> {
    const parameters: Parameter[] = [cursor];
    const sql = cutToSize(nearest(conditions(patterns, parameters), "<=", "desc", limit), "desc");
    return (await this.#replay<EntryRow>(sql, parameters)).map(toEntry);
  }

  /** The first of these ids, in order, that are still there and fit one page. */
  async byIds(ids: number[]): Promise<Entry[]> {
    const sql = cutToSize("select * from pgcast.log where id = any ($1::bigint[])", "asc");
    return (await this.#replay<EntryRow>(sql, [ids])).map(toEntry);
  }

  /** For each matching topic, the newest id up to `cursor` that passes `where` and the audience. In rising order. */
  async newestOfEachTopic({ patterns, filters }: Selection, cursor: number): Promise<number[]> {
    const ids = new Set<number>();
    for (const pattern of patterns) {
      const prefix = literalPrefix(pattern);
      // Hops from topic to topic in the index, however many events each has.
      const rows = await this.#replay<[string | null]>(
        `with recursive topics (name) as (
          select min(topic) from pgcast.log where topic >= $1
          union all
          select (select min(topic) from pgcast.log where topic > name) from topics where name < $2 or ($2 = '' and name is not null)
        )
        select (
          select id::text from pgcast.log l
          where topic = name and id <= $4::bigint
            and ($5 is null or data::jsonb @> $5::jsonb)
            and ($6 is null or audience is null or audience && $6::text[])
          order by topic desc, l.id desc
          limit 1
        )
        from topics
        where '.' || name ~ (select pgcast.pattern_regex($3))
        limit ${MAX_LAST_TOPICS + 1}`,
        [
          prefix,
          prefix === pattern || prefix === "" ? prefix : `${prefix}/`,
          pattern,
          cursor,
          filters.where,
          filters.audience,
        ],
      );
      for (const [id] of rows) if (id !== null) ids.add(Number(id));
      if (Math.max(ids.size, rows.length) > MAX_LAST_TOPICS) {
        throw new PgcastError(
          "too_large",
          `replay=last covers more than ${MAX_LAST_TOPICS} topics. Use a narrower pattern.`,
        );
      }
    }
    return [...ids].sort((a, b) => a - b);
  }

  /** Unprepared, so that the planner can choose between the id and the topic index by how common these topics are. */
  #replay<R extends (string | null)[]>(sql: string, parameters: Parameter[]): Promise<R[]> {
    return this.#replays.run(() => this.#db.query<R>(sql, parameters, { prepare: false }));
  }
}

/** The matching events nearest to the cursor. Each pattern finds its own, so that each gets the plan that suits it. */
function nearest(matching: string[], side: string, order: string, limit: number): string {
  const ids = matching.map(
    (condition) =>
      `(select id from pgcast.log where ${condition} and id ${side} $1::bigint order by id ${order} limit ${limit})`,
  );
  return `select * from pgcast.log where id = any (array(
    select distinct id from (${ids.join(" union all ")}) as found order by id ${order} limit ${limit}
  ))`;
}

function toPage(rows: PageRow[], limit: number): Page {
  const [head = 0, trimmed = 0, lastBreak = 0, lostUntil = 0] = (rows[0] as PageRow)[0].split(" ").map(Number);
  const entries: Entry[] = [];
  let bytes = 0;
  for (const [, ...row] of rows) {
    if (row[0] === null) continue;
    entries.push(toEntry(row));
    bytes += Number(row[5]);
  }
  return { entries, more: entries.length === limit || bytes >= PAGE_BYTES, head, trimmed, lastBreak, lostUntil };
}

function toEntry([id, topic, data, headers, audience]: EntryRow): Entry {
  return new Entry(Number(id), topic, data, headers, audience === null ? null : JSON.parse(audience));
}
