import { openPool } from "../../harness/postgres.js";

/** The queue that people write by hand: claim with SKIP LOCKED, then delete. Each loop has its own connection. */
export default async function open({ url, connections }) {
  const sql = openPool(url, connections);
  await sql`
    create table if not exists jobs (
      id bigint generated always as identity primary key,
      data json not null,
      attempts int not null default 0,
      leased_until timestamptz not null default '-infinity'
    )`;

  // A literal limit lets Postgres keep one plan, where a parameter would have it plan each call.
  const read = (limit) =>
    sql.unsafe(
      `update jobs
       set leased_until = now() + interval '30 seconds', attempts = attempts + 1
       where id = any(array(
         select id from jobs where leased_until < now() order by id limit ${limit} for update skip locked
       ))
       returning id, data`,
      [],
      { prepare: true, simple: false },
    );
  const ack = (jobs) =>
    jobs.length === 1
      ? sql`delete from jobs where id = ${jobs[0].id}`
      : sql`delete from jobs where id = any(${jobs.map(({ id }) => id)}::bigint[])`;

  return {
    read,
    ack,
    fill: (payloads) =>
      sql`insert into jobs (data) select json_array_elements(${JSON.stringify(payloads)}::text::json)`,
    send: (data) => sql`insert into jobs (data) values (${JSON.stringify(data)}::text::json)`,
    work(handler, { concurrency, batch = 1 }) {
      const loop = async () => {
        for (let jobs = await read(batch); jobs.length > 0; jobs = await read(batch)) {
          for (const { data } of jobs) await handler(data);
          await ack(jobs);
        }
      };
      const loops = Promise.all(Array.from({ length: concurrency }, loop));
      return { settled: () => loops, stop() {} };
    },
    size: async () => (await sql`select count(*)::int from jobs`)[0].count,
    close: () => sql.end({ timeout: 1 }),
  };
}
