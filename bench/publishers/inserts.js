import { openPool } from "../harness/postgres.js";
import { flatOut, rateOf } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { Tally } from "../load/tally.js";

/** An events table written the usual way: an insert and a commit for each event. */
export default async function open({ url, callers }) {
  const sql = openPool(url, callers);
  await sql`create table events (id bigint generated always as identity primary key, topic text not null, data json not null)`;
  const payload = payloads();
  const insert = (n) =>
    sql`insert into events (topic, data) values ('orders', ${JSON.stringify(payload(n))}::text::json)`;

  return {
    async publish({ events }) {
      const [{ since }] = await sql`select coalesce(max(id), 0) as since from events`;
      const rate = await rateOf(events, () => flatOut({ workers: callers, count: events }, insert));
      const tally = new Tally(events);
      for (const { data } of await sql`select data from events where id > ${since}`) tally.add(data.n);
      tally.verify();
      return rate;
    },
    close: () => sql.end(),
  };
}
