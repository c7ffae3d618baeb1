import { connect, type Event } from "pgcast";
import { expectTypeOf } from "vitest";

const bus = await connect();
const double = bus.workflow("double", (n: number) => 2 * n);

const order = bus.workflow("order", async (input: { id: number }, run) => {
  const stamped = await run.step("stamp", async () => ({ at: new Date(), ids: [input.id] }));
  expectTypeOf(stamped).toEqualTypeOf<{ at: string; ids: number[] }>();
  expectTypeOf(await run.step("answer", () => ({ text: "hi" }))).toEqualTypeOf<{ text: string }>();
  await run.step("write", ({ tx }) => tx`select 1`, { transactional: true });
  // @ts-expect-error: only a transactional step has a transaction
  await run.step("read", ({ tx }) => tx`select 1`);
  expectTypeOf(await run.map("each", ["a"], (item, { index }) => item.length + index)).toEqualTypeOf<number[]>();

  expectTypeOf(await run.waitFor<string>("paid")).toEqualTypeOf<Event<string>>();
  expectTypeOf(await run.waitFor<string>("paid", { timeout: "1h" })).toEqualTypeOf<Event<string> | null>();
  // @ts-expect-error: the child takes a number
  await run.child("wrong", double, "1");
  return run.child("right", double, 1);
});

expectTypeOf(await (await order.start({ id: 1 })).result()).toEqualTypeOf<number>();
// @ts-expect-error: id is a number
await order.start({ id: "1" });
await bus.schedule("daily").create({ cron: "@daily", start: order, data: { id: 1 } });
bus.graph<{ url: string }>("graph", { fetch: { run: ({ input }) => input.url.length } });
