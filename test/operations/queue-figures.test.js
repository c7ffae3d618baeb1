import { expect, test } from "vitest";
import { queueFigures } from "../../src/bus/queue-figures.ts";
import { many } from "../queues/setup.js";
import { freshBus } from "../support/gateway.js";

const counts = ({ name, paused, ready, delayed, running, dead, totals, oldestAgeMs }) => ({
  ...{ name, paused, ready, delayed, running, dead, totals },
  hasAge: oldestAgeMs !== null,
});

async function expectSameAsStats(bus) {
  expect((await queueFigures(bus.parts.db)).map(counts)).toEqual((await bus.queues()).map(counts));
}

test("the cheap figures equal the counted ones after every way in and out of a queue", async () => {
  const { bus } = await freshBus({ schema: "other" });
  await bus.queue("empty").create();
  const queue = bus.queue("jobs");
  await queue.create({ bindings: ["orders.#"], backoffMin: "1h", backoffMax: "1h" });
  await bus.publish("orders.created", 1);
  await queue.sendBatch([...many(20), ...many(3, { delay: "1h" }), ...many(4, { group: "g" })]);
  await queue.send(1, { group: "g", delay: "1h" });
  const held = await queue.read({ limit: 8 });
  await queue.ack(held[0]);
  await queue.archive(held[1]);
  await queue.nack(held[2]);
  await queue.nack(held.slice(3, 6), { giveUp: true });
  await queue.redrive([held[3].id]);
  await queue.discard([held[4].id]);
  await queue.pause();
  await expectSameAsStats(bus);
  await queue.purge();
  await expectSameAsStats(bus);
});

test("queues too deep to look through still have the right counts", async () => {
  const { bus } = await freshBus();
  const later = many(4000, { delay: "1h" });
  const contents = { ready: many(4000), delayed: [...many(5), ...later], both: [...many(4000), ...later] };
  for (const [name, messages] of Object.entries(contents)) {
    await bus.queue(name).create();
    await bus.queue(name).sendBatch(messages);
    await bus.queue(name).read({ limit: 3 });
  }
  await expectSameAsStats(bus);
});

test("the oldest age sees a message that starves behind a flood of higher priority", async () => {
  const { bus } = await freshBus();
  const queue = bus.queue("jobs");
  await queue.create();
  await queue.send("starved", { runAt: new Date(Date.now() - 3_600_000) });
  for (const priority of [1, 2]) await queue.sendBatch(many(6000, { priority }));
  const [{ oldestAgeMs }] = await queueFigures(bus.parts.db);
  expect(oldestAgeMs).toBeGreaterThanOrEqual(3_600_000);
});
