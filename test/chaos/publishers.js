import { rawJson } from "../../dist/index.js";
import { QUEUES } from "./check.js";
import { createRandom } from "./random.js";
import { pause } from "./waiting.js";

const TOPICS = ["orders.eu.created", "orders.eu.paid", "orders.us.created", "chat.café", "chat.room:1", "metrics"];
/** Spelt as jsonb spells them, so that every way in must give back the very same text. */
const VALUES = [
  "9007199254740993123",
  "0.10000000000000000000001",
  '"a\\nb\\r\\n\\nid: 9\\nevent: x"',
  '"привет 世界 🐘"',
  '{"a": [null, true]}',
  '"\'); drop table ledger; --"',
  `"${"long ".repeat(400)}"`,
];
const HTTP_TIMEOUT_MS = 15_000;
/** Publishers rest beyond this, so that a busy machine slows a run down and does not bury it. */
const MAX_BACKLOG = 20;

class Rollback extends Error {}

/** Every way to publish. Each call is recorded in `history.writes`, with its times on this process's clock. */
export class Publishers {
  #world;
  #history;
  #seed;
  #tokens = 0;
  #owed = new Map();
  #handled = 0;

  constructor(world, history, seed) {
    this.#world = world;
    this.#history = history;
    this.#seed = seed;
  }

  /** Publishes in every way at once until `signal` aborts. Each waits up to `restMs` between calls. */
  async run(restMs, signal) {
    const ways = {
      library: (write) => this.#retrying(write, signal, () => this.#byLibrary(write)),
      http: (write, random) =>
        this.#retrying(write, signal, () => this.#byHttp(write, random.pick(this.#world.gateways))),
      sql: (write, random) => this.#inTransaction(write, random, (tx) => this.#bySql(write, tx)),
      tx: (write, random) => this.#inTransaction(write, random, (tx) => this.#byLibrary(write, tx)),
    };
    const loop = async (way, name) => {
      const random = createRandom(this.#seed, name);
      while (!signal.aborted) {
        while (this.#backlog() > MAX_BACKLOG && !signal.aborted) await pause(100, signal);
        await ways[way](this.#draft(way, random), random);
        if (way === "library" && random.chance(0.2)) await this.#poison();
        await pause(random.between(0, restMs), signal);
      }
    };
    await Promise.all(Object.keys(ways).flatMap((way) => [loop(way, `${way} 1`), loop(way, `${way} 2`)]));
  }

  /** Publishes one event that every reader and queue gets, by SQL. Resolves to its token, or nothing if that failed. */
  async probe() {
    const write = this.#record("probe", [this.#event("orders.eu.created", "null")]);
    await this.#commit(write, (tx) => this.#bySql(write, tx));
    return write.outcome === "committed" ? write.events[0].token : undefined;
  }

  /** Publishes one event through this gateway, or throws. */
  async probeThrough(gateway) {
    const write = this.#record("probe", [this.#event("metrics", "null")]);
    [write.events[0].id] = await this.#byHttp(write, gateway);
    Object.assign(write, { outcome: "committed", endedAt: performance.now() });
  }

  /** Publishes with a key in a transaction, and keeps that open until `meanwhile` is done. */
  async holdOpen(meanwhile) {
    const write = this.#record("held", [this.#event("orders.eu.created", "null")]);
    let waited;
    await this.#commit(write, async (tx) => {
      await this.#bySql(write, tx);
      waited = meanwhile();
      await waited;
    });
    await waited;
  }

  /** How many acknowledged events the slower queue has yet to deliver. */
  #backlog() {
    const { handled } = this.#history;
    for (const { queue, token } of handled.slice(this.#handled))
      if (queue === "transactional") this.#owed.delete(token);
    this.#handled = handled.length;
    return [...this.#owed.values()].filter(({ outcome }) => outcome === "committed").length;
  }

  #draft(way, random) {
    const events = Array.from({ length: random.pick([1, 1, 1, 2, 4]) }, () =>
      this.#event(random.pick(TOPICS), random.pick(VALUES)),
    );
    return this.#record(way, events);
  }

  #event(topic, value) {
    const token = `e${++this.#tokens}`;
    return { token, topic, json: `["${token}", ${value}]` };
  }

  #record(way, events) {
    const write = { way, events, outcome: "unknown", beganAt: performance.now() };
    this.#history.writes.push(write);
    for (const { topic, token } of events) if (QUEUES.transactional.test(topic)) this.#owed.set(token, write);
    return write;
  }

  /** As the docs advise: repeats the call with the same keys for as long as the error says that it may. */
  async #retrying(write, signal, call) {
    while (!signal.aborted) {
      try {
        const ids = await call();
        for (const [index, event] of write.events.entries()) event.id = ids[index];
        Object.assign(write, { outcome: "committed", endedAt: performance.now() });
        return;
      } catch (error) {
        if (!error.retryable) return void Object.assign(write, { refusal: error.message });
        write.retried = true;
        await pause(100, signal);
      }
    }
  }

  #inTransaction(write, random, publish) {
    const [counted, lingerMs, rollBack] = [random.chance(0.3), random.between(0, 30), random.chance(0.1)];
    return this.#commit(write, async (tx) => {
      if (counted) [{ turn: write.turn }] = await tx`update counter set turn = turn + 1 returning turn`;
      await publish(tx);
      // Others commit meanwhile, so commit order differs from publish order.
      await pause(lingerMs);
      if (rollBack) throw new Rollback();
    });
  }

  async #commit(write, work) {
    write.inLedger = true;
    try {
      await this.#world.sql.begin(async (tx) => {
        await tx`insert into ledger values (${write.events[0].token})`;
        await work(tx);
      });
      Object.assign(write, { outcome: "committed", endedAt: performance.now() });
    } catch (error) {
      if (error instanceof Rollback) write.outcome = "rolled back";
    }
  }

  async #bySql({ events }, tx) {
    for (const { topic, json, token } of events) {
      await tx`select pgcast.publish(${topic}, ${json}::text::jsonb, key => ${token})`;
    }
  }

  async #byLibrary({ events }, tx) {
    const batch = events.map(({ topic, json, token }) => ({ topic, data: rawJson(json), key: token }));
    return (await this.#world.bus.publishBatch(batch, { tx })).map(({ id }) => id);
  }

  async #byHttp({ events }, gateway) {
    const items = events.map(({ topic, json, token }) => `{"topic":"${topic}","key":"${token}","data":${json}}`);
    const answer = await fetch(`${gateway.base}/events`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: `[${items}]`,
      signal: AbortSignal.timeout(HTTP_TIMEOUT_MS),
    })
      .then(async (response) => ({ status: response.status, ...(await response.json()) }))
      .catch((error) => ({ status: 503, detail: error.message }));
    if (answer.status === 200) return answer.ids;
    throw Object.assign(new Error(answer.detail), { retryable: [409, 503].includes(answer.status) });
  }

  /** Data that Postgres cannot store, sent among the good publishes. It must fail alone. */
  async #poison() {
    const write = this.#record("poison", [this.#event("metrics", '"\\u0000"')]);
    await this.#byLibrary(write).catch((error) => {
      if (!error.retryable) write.outcome = "rolled back";
    });
  }
}
