import { setTimeout as sleep } from "node:timers/promises";
import { openPool } from "../harness/postgres.js";
import { percentile } from "../harness/statistics.js";
import { flatOut, steadily, timed } from "../load/pace.js";
import { payloads } from "../load/payload.js";
import { Tally } from "../load/tally.js";
import { PATIENCE_MS } from "../load/waiting.js";

const BATCHES_A_SECOND = 20;

/** Keeps a steady flow through a queue, and notes its size on disk `points` times along the way. */
export async function soak(queue, url, { minutes, perSecond, concurrency, points }) {
  const payload = payloads();
  const batch = perSecond / BATCHES_A_SECOND;
  const batches = Math.ceil(minutes * 60 * BATCHES_A_SECOND);
  const count = batch * batches;
  const tally = new Tally(count);
  const reads = [];
  const series = [];
  const sql = openPool(url);
  const start = performance.now();
  const seconds = () => (performance.now() - start) / 1000;

  const send = (index) => queue.fill(Array.from({ length: batch }, (_, n) => payload(index * batch + n)));
  const consume = async () => {
    let messages;
    const read = async () => {
      messages = await queue.read(1);
    };
    let ms = await timed(read);
    while (messages.length === 0) {
      if (seconds() > minutes * 60 + PATIENCE_MS / 1000) return;
      await sleep(1000 / BATCHES_A_SECOND);
      ms = await timed(read);
    }
    reads.push(ms);
    tally.add(messages[0].data.n);
    await queue.ack(messages);
  };
  const note = async () => {
    const [{ bytes }] = await sql`select sum(pg_total_relation_size(relid))::float8 as bytes from pg_stat_user_tables`;
    series.push({ seconds: Math.round(seconds() * 10) / 10, MiB: Math.round((bytes / 2 ** 20) * 100) / 100 });
  };

  await note();
  await Promise.all([
    steadily({ perSecond: BATCHES_A_SECOND, count: batches }, send),
    flatOut({ workers: concurrency, count }, consume),
    steadily({ perSecond: points / (minutes * 60), count: points }, note),
  ]).finally(() => sql.end());
  tally.verify();

  const tenth = Math.ceil(count / 10);
  return {
    rate: count / seconds(),
    peak: Math.max(...series.map(({ MiB }) => MiB)),
    end: series.at(-1).MiB,
    earlyRead: percentile(reads.slice(0, tenth), 50),
    lateRead: percentile(reads.slice(-tenth), 50),
    series,
  };
}
