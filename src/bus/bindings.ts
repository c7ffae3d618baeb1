import type { Database } from "../db/database.ts";

/** The patterns of every queue that has any, by the queue's name. */
export async function allBindings(db: Database): Promise<Map<string, string[]>> {
  const rows = await db.query<[string, string]>(
    `select q.name, json_agg(b.pattern order by b.pattern)::text
    from pgcast.queues q
    join pgcast.bindings b on b.queue_id = q.id
    group by q.name`,
  );
  return new Map(rows.map(([name, patterns]) => [name, JSON.parse(patterns)]));
}
