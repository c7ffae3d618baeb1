import { forkQueue } from "../queues/fork.js";

const contender = (share) => async (trial) => {
  const { backlog, options } = trial.size;
  const queue = await forkQueue(trial, "pgcast");
  await queue.seed({ messages: 2, options });
  if (options.group) await queue.hold();
  await copyNewest(trial.pool(1), backlog * share - 2);
  await trial.vacuum();
  return async ({ claims }) => {
    await queue.seed({ messages: claims });
    return { cost: await queue.claim({ claims }) };
  };
};

/** Sending a million messages takes several times longer than copying the row of one that was sent. */
async function copyNewest(sql, copies) {
  const { columns } = await sql`select * from pgcast.queued limit 0`;
  const kept = columns.map(({ name }) => name).filter((name) => name !== "id" && name !== "turn");
  await sql.unsafe(`
    with newest as materialized (select ${kept} from pgcast.queued order by id desc limit 1),
         ids as (select nextval('pgcast.message_ids') as id from generate_series(1, ${copies}))
    insert into pgcast.queued (id, turn, ${kept})
    select id, id, ${kept} from ids, newest`);
}

const target = (variant, state) => ({
  label: `A claim with 1,000,000 ${state}, beside 100,000`,
  variant,
  metric: "cost",
  of: "1m-messages",
  beside: "100k-messages",
  atMost: 1.5,
});

export default {
  title: "Claiming from a deep queue",
  method: `The queue holds a backlog that is ready, delayed by an hour, or in one group whose first message is leased. 300
    ready messages are sent behind it; then one loop reads and acks 300. The cost is the mean time of a read.`,
  order: 140,
  sizes: { full: { backlog: 1_000_000, claims: 300 }, warmUp: { claims: 100 }, tiny: { backlog: 200, claims: 5 } },
  variants: {
    waiting: { options: {} },
    delayed: { options: { delay: "1h" } },
    "busy-group": { options: { group: "busy" } },
  },
  metrics: { cost: "ms a claim" },
  contenders: { "1m-messages": contender(1), "100k-messages": contender(1 / 10) },
  targets: [target("waiting", "waiting"), target("delayed", "delayed"), target("busy-group", "in a busy group")],
};
