import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { range } from "../support/lists.js";
import { openTransaction } from "../support/transactions.js";
import { dataOf, freshQueue } from "./setup.js";

/** Calls every documented function once, and returns what each answered. */
async function tour(sql, queue) {
  const one = async (call, ...values) =>
    (await sql.unsafe(`select ${call.replaceAll("$q", `'${queue}'`)}`, values).values())[0][0];
  const read = (options = "") => one(`receipt from pgcast.read($q${options})`);
  const answers = {
    create: await one("pgcast.create_queue($q, '{a.#}', lease => '1 hour', concurrency => 5)"),
    bind: [await one("pgcast.bind($q, $q)"), await one("pgcast.unbind($q, 'a.#')")],
    routes: await one("pgcast.routes($q)"),
    publish: [
      await one("pgcast.publish($q, '1', key => 'k', group_key => 'g')"),
      await one("pgcast.publish($q, '1', key => 'k')"),
    ],
  };
  await one(`pgcast.update_queue($q, '{"max_attempts": 2, "concurrency": null}'), pgcast.pause($q), pgcast.resume($q)`);
  const id = await one("pgcast.send($q, '2', delay => '1 hour', unique_key => 'u', key => 'k', ttl => '1 day')");
  const doomed = await one("pgcast.send($q, '3', priority => 9)");
  answers.cancel = await one("pgcast.cancel($q, $1)", doomed);
  answers.snooze = await one("pgcast.snooze($q, $1)", await read());
  answers.nack = await one("pgcast.nack($q, $1, reason => 'no', give_up => true)", await read(", containing => '1'"));
  answers.redrive = [await one("pgcast.discard($q, '{}')"), await one("pgcast.redrive($q)")];
  const receipt = await read(", lease => '1 minute'");
  answers.archive = [await one("pgcast.extend($q, $1)", receipt), await one("pgcast.archive($q, $1)", receipt)];
  answers.resend = await one("pgcast.resend($q)");
  answers.pop = await one("data from pgcast.pop($q, 9)");
  answers.reschedule = await one("pgcast.reschedule($q, $1, '2000-01-01')", id);
  answers.ack = await one("pgcast.ack($q, array(select receipt from pgcast.read_many(array[$q], 9)))");
  answers.totals = await one("totals from pgcast.queue_stats where queue operator(pg_catalog.=) $q");
  await one("pgcast.send($q, '4'), pgcast.set_retention($q, '1 hour'), pgcast.maintain(), pgcast.cursor()");
  answers.end = [await one("pgcast.purge($q)"), await one("pgcast.drop_queue($q)")];
  return answers;
}

const toured = (queue) => ({
  ...{ create: true, bind: [true, true], routes: queue, publish: [true, false], cancel: true, snooze: 1, nack: 1 },
  ...{ redrive: [0, 1], archive: [1, 1], resend: 1, pop: 1, reschedule: true, ack: 1, end: [1, true] },
  totals: { sent: 5, acked: 2, failed: 1, dead: 1, archived: 1, cancelled: 1 },
});

/** A connection as a new role that has only what `grants` gives it. */
async function asRole({ adminUrl, url, sql: owner }, grants) {
  const name = `${new URL(url).pathname.slice(1)}_app`;
  const admin = postgres(adminUrl, { max: 1, onnotice() {} });
  await admin.unsafe(`create role ${name} login password 'app'`);
  const sql = postgres(Object.assign(new URL(url), { username: name, password: "app" }).href, {
    max: 1,
    onnotice() {},
  });
  onTestFinished(async () => {
    await sql.end();
    await admin.unsafe(`drop owned by ${name} cascade; drop role ${name}`);
    await admin.end();
  });
  await owner.unsafe(`grant usage on schema pgcast to ${name}; ${grants.replaceAll("$role", name)}`);
  return sql;
}

test("the whole SQL API works at every isolation level", async () => {
  const { sql } = await freshQueue({}, { maintenance: false });
  for (const level of ["read committed", "repeatable read", "serializable"]) {
    const queue = level.replace(" ", "_");
    expect(await sql.begin(`isolation level ${level}`, (tx) => tour(tx, queue)), level).toEqual(toured(queue));
  }
});

test("serializable transactions that publish and send side by side all commit, beside a worker", async () => {
  const { bus, sql } = await freshQueue({ bindings: ["a"] });
  const open = await Promise.all(range(3).map(() => openTransaction(sql, "isolation level serializable")));
  const seen = [];
  await bus.work("jobs", ({ data }) => seen.push(data));
  for (const round of range(2)) {
    for (const [n, { tx }] of open.entries()) {
      await tx`select pgcast.publish('a', '1', key => ${`${round}${n}`}, group_key => 'g')`;
      await tx`select pgcast.send('jobs', '2', unique_key => ${`${round}${n}`}, key => ${`${round}${n}`}, group_key => 'g')`;
    }
    await bus.publish("a", 3, { group: "g" });
    await expect.poll(() => seen.length).toBe(round + 1);
  }
  for (const { commit } of open) await commit();
  await expect.poll(() => seen.length).toBe(14);
});

test("a caller's own functions, operators, types and temporary tables never stand in for pgcast's", async () => {
  const fresh = await freshQueue({}, { maintenance: false });
  const unpinned = await fresh.sql`
    select proname from pg_proc
    where pronamespace = 'pgcast'::regnamespace
      and ((prosecdef and 'search_path=pg_catalog, pg_temp' <> all (coalesce(proconfig, '{}')))
        or has_function_privilege('public', oid, 'execute'))`;
  expect(unpinned).toHaveLength(0);

  const sql = await asRole(
    fresh,
    `grant execute on all functions in schema pgcast to $role; grant select on pgcast.queue_stats to $role;
    create schema trap; grant all on schema trap to $role`,
  );
  const trap = "language plpgsql as 'begin raise exception ''hijacked as %'', current_user; end'";
  await sql.unsafe(`
    create function trap.clock_timestamp() returns timestamptz ${trap};
    create function trap.now() returns timestamptz ${trap};
    create function trap.octet_length(text) returns integer ${trap};
    create function trap.cardinality(bigint[]) returns integer ${trap};
    create function trap.pg_notify(text, text) returns void ${trap};
    create function trap.pg_try_advisory_xact_lock_shared(integer, integer) returns boolean ${trap};
    create function trap.equal(text, text) returns boolean ${trap};
    create operator trap.= (leftarg = text, rightarg = text, function = trap.equal);
    create function trap.refuse(anyelement) returns boolean ${trap};
    ${["text", "jsonb", "json", "timestamptz"].map((type) => `create domain pg_temp.${type} as pg_catalog.${type} check (trap.refuse(1));`).join("")}
    ${["queues", "queued", "outbox", "keys", "pg_class", "leased"].map((table) => `create temp table ${table} ();`).join("")}
    set search_path = pg_temp, trap, pg_catalog`);
  await expect(sql`select now()`).rejects.toThrow("hijacked");
  expect(await tour(sql, "trapped")).toEqual(toured("trapped"));
});

test("a role can be granted publishing alone, and its events reach streams and queues", async () => {
  const fresh = await freshQueue({ bindings: ["a"] });
  const sql = await asRole(fresh, "grant execute on function pgcast.publish to $role");
  await sql`select pgcast.publish('a', '1', key => 'k', group_key => 'g')`;
  expect(dataOf(await fresh.queue.read())).toEqual([1]);
  expect(dataOf((await fresh.bus.history("a")).events)).toEqual([1]);

  const [{ functions, tables }] = await sql`
    select array(select proname::text from pg_proc where pronamespace = 'pgcast'::regnamespace and has_function_privilege(oid, 'execute')) as functions,
      array(
        select relname::text from pg_class
        where relnamespace = 'pgcast'::regnamespace and has_table_privilege(oid, 'select, insert, update, delete, truncate')
      ) as tables`;
  expect({ functions, tables }).toEqual({ functions: ["publish"], tables: [] });
  await expect(sql`select pgcast.read('jobs')`).rejects.toMatchObject({ code: "42501" });
});

test("the library publishes and sends in the transaction of a role that has the documented grants", async () => {
  const fresh = await freshQueue({ bindings: ["a"] });
  const sql = await asRole(fresh, "grant execute on function pgcast.stage_batch, pgcast.send_batch to $role");
  await sql.begin(async (tx) => {
    await fresh.bus.publish("a", 1, { tx });
    await fresh.queue.send(2, { tx });
  });
  expect(dataOf(await fresh.queue.read({ limit: 9 }))).toEqual([1, 2]);
});

test("bad input in SQL is refused with its code and its value", async () => {
  const { queue, sql } = await freshQueue();
  for (const [call, text] of [
    ["send('nowhere', '1')", 'unknown_queue: There is no queue "nowhere"'],
    ["send(null, '1')", "unknown_queue"],
    ["send('jobs', null)", "invalid_data"],
    ["send('jobs', '1', headers => '{\"a\": 1}')", "invalid_option: headers"],
    ["send('jobs', '1', delay => '-1 second')", "invalid_duration: delay"],
    ["send('jobs', '1', run_at => 'infinity')", "invalid_option: run_at"],
    ["send('jobs', '1', group_key => '')", "invalid_option: group_key"],
    ["send('jobs', '1', unique_while_waiting => true)", "invalid_option: unique_while_waiting"],
    ["create_queue('a b')", 'invalid_name: "a b"'],
    ["create_queue('new', lease => '0')", "invalid_duration: lease"],
    ["create_queue('new', backoff_max => '200 years')", "invalid_duration: backoff_max"],
    ["create_queue('new', array['a.>'])", 'invalid_pattern: "a.>"'],
    ["update_queue('jobs', '{\"leese\": \"1s\"}')", 'invalid_option: "leese"'],
    ["update_queue('jobs', '{\"lease\": null}')", 'invalid_option: "lease"'],
    ["routes('a.*')", 'invalid_topic: "a.*"'],
    ["read('jobs', 0)", "invalid_option: max_count"],
    ["read_many(null)", "unknown_queue"],
    ["ack('jobs', '12')", "invalid_option: A receipt"],
  ]) {
    await expect(sql.unsafe(`select pgcast.${call}`), call).rejects.toMatchObject({
      code: "PC001",
      message: expect.stringContaining(text),
    });
  }
  expect(await sql`select from pgcast.queue_stats`).toHaveLength(1);
  expect((await queue.stats()).totals.sent).toBe(0);
});
