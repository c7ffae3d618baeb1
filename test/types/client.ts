import { type ClientEvent, createClient } from "pgcast/client";
import { expectTypeOf } from "vitest";
import type { Chat, Created, Shipped, topics } from "./topics.ts";

const client = createClient<typeof topics>({ url: "/bus" });

client.subscribe("orders.#", (event) => {
  expectTypeOf(event).toEqualTypeOf<ClientEvent<typeof topics, "orders.#">>();
  expectTypeOf(event.data).toEqualTypeOf<Created | Shipped>();
  if (event.topic === "orders.created") expectTypeOf(event.data).toEqualTypeOf<Created>();
  expectTypeOf(event.json).toBeString();
});

for await (const event of client.subscribe(["orders.created", "chat.lobby.*"], { replay: "last" })) {
  expectTypeOf(event.data).toEqualTypeOf<Created | Chat>();
}

// @ts-expect-error: a subscription with a callback cannot also be iterated
for await (const _ of client.subscribe("#", () => {}));

await client.publish("orders.created", { total: 1 });
await client.publish("chat.lobby.message", { text: "hello" }, { key: "1" });
// @ts-expect-error: not a declared topic
await client.publish("orders.craeted", { total: 1 });
// @ts-expect-error: another topic's data
await client.publish("orders.created", { carrier: "post" });

const untyped = createClient({ url: "/bus" });
untyped.subscribe("anything", (event) => expectTypeOf(event.data).toBeUnknown());
await untyped.publish("anything", [1]);

declare const room: string;
const chat = createClient<Pick<typeof topics, "chat.*.message" | "orders.created">>({ url: "/bus" });
await chat.publish(`chat.${room}.message`, { text: "hello" });
chat.subscribe(`chat.${room}.message`, (event) => expectTypeOf(event.data).toEqualTypeOf<Chat>());
