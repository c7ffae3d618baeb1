import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { matches } from "../../dist/model/pattern.js";
import { watchNetwork } from "./network.js";
import { numbers, setup } from "./setup.js";

const TOPICS = ["a.x", "a.y", "b.x", "b.y.z"];
const SEEDS = Number(process.env.PGCAST_TEST_SEEDS ?? 8);

const step = fc.record({
  action: fc.constantFrom("add", "add", "add", "remove", "cut", "wait"),
  pattern: fc.constantFrom("#", "a.*", "*.x", "b.#", "a.y", "b.y.z"),
  start: fc.constantFrom("now", "since", "all", "last", "few"),
  where: fc.constantFrom(undefined, undefined, { odd: true }, { odd: false }),
  loop: fc.boolean(),
  pick: fc.nat(),
});

test("whatever is added, removed or cut, each subscription gets each of its events once and in order", async () => {
  const { bus, connect } = await setup();
  const log = [];
  async function publish(topic, odd) {
    log.push({ topic, odd, id: (await bus.publish(topic, { odd })).id });
  }
  for (const n of numbers(24)) await publish(TOPICS[n % 4], n % 3 === 0);
  let publishing = true;
  const publisher = (async () => {
    for (let n = 0; publishing; n++)
      await Promise.all([publish(TOPICS[(n * n + (n >> 2)) % 4], n % 3 === 0), sleep(15)]);
  })();

  const errors = [];
  async function run(seed) {
    let cutIn = Number.POSITIVE_INFINITY;
    const network = watchNetwork(async (frame, { index }) => {
      if (index % 3 === 0 && frame.length % 5 === 0) await sleep(2);
      if (cutIn-- !== 0) return;
      throw new Error("cut");
    });
    const client = connect({ ...network, onError: (error) => errors.push(error) });
    const subscribers = [];
    for (const { action, pick, ...plan } of fc.sample(step, { seed, numRuns: 40 })) {
      if (action === "add")
        subscribers.push(subscribe(client, { ...plan, seed, before: log.at(-1).id }, log[pick % log.length].id));
      if (action === "remove") subscribers[pick % subscribers.length]?.close();
      if (action === "cut") cutIn = pick % 8;
      if (pick % 3) await sleep(pick % 200);
    }
    return { network, subscribers };
  }
  const runs = await Promise.all(numbers(SEEDS).map(run));
  const subscribers = runs.flatMap((one) => one.subscribers);
  await Promise.all(subscribers.map(({ ready }) => ready));
  publishing = false;
  await publisher;
  for (const topic of TOPICS) for (const odd of [true, false]) await publish(topic, odd);

  for (const subscriber of subscribers) {
    const { pattern, where, ids, closed } = subscriber;
    const own = log.filter(({ topic, odd }) => matches(pattern, topic) && (!where || where.odd === odd));
    if (!closed) await expect.poll(() => ids.at(-1), { message: JSON.stringify(subscriber) }).toBe(own.at(-1).id);
    check(subscriber, own);
  }
  expect(errors).toEqual([]);
  for (const { network } of runs) await expect.poll(() => network.open().length).toBeLessThan(2);
});

function subscribe(client, plan, since) {
  const starts = { now: {}, since: { since }, all: { replay: "all" }, last: { replay: "last" }, few: { replay: 3 } };
  const options = { ...starts[plan.start], where: plan.where };
  const subscriber = { ...plan, since, ids: [], closed: false };
  const take = ({ id }) => subscriber.ids.push(subscriber.closed ? "after closing" : id);
  const subscription = plan.loop
    ? client.subscribe(plan.pattern, options)
    : client.subscribe(plan.pattern, take, options);
  if (plan.loop) {
    (async () => {
      for await (const event of subscription) if (take(event) % 7 === 0) await sleep(3);
    })();
  }
  return Object.assign(subscriber, {
    ready: subscription.ready.then(() => {
      subscriber.readyAt = Date.now() * 1000 + 1000;
    }),
    close() {
      subscription.close();
      subscriber.closed = true;
    },
  });
}

/** Compares what a subscriber got with `own`, the events of the log that are for it. */
function check(subscriber, own) {
  const { start, since, before, readyAt, ids } = subscriber;
  const message = JSON.stringify(subscriber);
  const all = own.map(({ id }) => id);
  const reached = (list) => list.filter((id) => id <= ids.at(-1));
  if (ids.length === 0) return;
  if (start === "all") expect(ids, message).toEqual(reached(all));
  if (start === "since") expect(ids, message).toEqual(reached(all.filter((id) => id > since)));
  if (start === "now" || start === "few") {
    const from = all.indexOf(ids[0]) + (start === "few" ? 3 : 0);
    expect(ids, message).toEqual(reached(all.filter((id) => id >= ids[0])));
    // It began at some moment between the call and `ready`. An id is a time in microseconds.
    expect(all[from], message).toBeGreaterThan(before);
    expect(all[from - 1] ?? 0, message).toBeLessThan(readyAt);
  }
  if (start === "last") {
    // It may skip only an event that a newer one of its topic had replaced by the time it was ready.
    const replaced = ({ id, topic }, by) => own.some((next) => next.topic === topic && next.id > id && next.id <= by);
    const allowed = own.filter(
      (event) => !replaced(event, before) && (ids.includes(event.id) || !replaced(event, readyAt)),
    );
    expect(ids, message).toEqual(reached(allowed.map(({ id }) => id)));
  }
}
