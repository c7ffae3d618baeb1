import { connect } from "pgcast";
import { createGateway } from "pgcast/gateway";
import { expectTypeOf } from "vitest";
import { type Chat, type Created, type Shipped, topics } from "./topics.ts";

const bus = await connect({ topics });
createGateway(bus);

await bus.publish("orders.created", { total: 1 });
await bus.publish("audit.login.failed", "ada");
// @ts-expect-error: not a declared topic
await bus.publish("orders.craeted", { total: 1 });
// @ts-expect-error: total is a number
await bus.publish("orders.created", { total: "1" });

await bus.publishBatch([
  { topic: "orders.created", data: { total: 1 } },
  { topic: "chat.lobby.message", data: { text: "hello" } },
]);
// @ts-expect-error: another topic's data
await bus.publishBatch([{ topic: "orders.created", data: { carrier: "post" } }]);

for await (const event of bus.subscribe("orders.#")) {
  expectTypeOf(event.data).toEqualTypeOf<Created | Shipped>();
  if (event.topic === "orders.eu.shipped") expectTypeOf(event.data).toEqualTypeOf<Shipped>();
}
for (const event of (await bus.history(["orders.*", "chat.lobby.#"])).events) {
  expectTypeOf(event.data).toEqualTypeOf<Created | Chat>();
}

await bus.work("emails", {
  "orders.created": (message) => void expectTypeOf(message.data).toEqualTypeOf<Created>(),
  "orders.#": (message) => void expectTypeOf(message.data).toEqualTypeOf<Created | Shipped>(),
  "#": (message) => void expectTypeOf(message.data).toBeUnknown(),
});
await bus.work(
  "emails",
  {
    async "orders.created"(message, { tx }) {
      await tx`select ${message.data.total}`;
    },
  },
  { transactional: true },
);
await bus.work<Chat>("emails", (message) => void expectTypeOf(message.data).toEqualTypeOf<Chat>());

await bus.queue<Chat>("emails").send({ text: "hello" });
// @ts-expect-error: not this queue's data
await bus.queue<Chat>("emails").send({ total: 1 });

const untyped = await connect();
await untyped.publish("anything", [1]);
for await (const event of untyped.subscribe("anything")) expectTypeOf(event.data).toBeUnknown();
