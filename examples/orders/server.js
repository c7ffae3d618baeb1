// A live orders page: `node examples/orders/server.js`, then open http://localhost:3000.
import { readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { csrf } from "hono/csrf";
import { connect } from "pgcast";
import { createGateway } from "pgcast/gateway";
import { z } from "zod";
import { page } from "./page.js";

const NewOrder = z.object({ item: z.string().trim().min(1).max(80), quantity: z.coerce.number().int().min(1).max(99) });
const Order = NewOrder.extend({ id: z.number(), status: z.enum(["placed", "shipped"]) });

const dataDir = process.env.PGCAST_DATA_DIR ?? fileURLToPath(new URL(".pgcast", import.meta.url));
const bus = await connect({
  ...(process.env.DATABASE_URL ? {} : { dataDir }),
  topics: { "orders.placed": Order, "orders.shipped": Order },
  onError: console.error,
});
await bus.transaction(
  (tx) => tx`
  create table if not exists example_orders (
    id integer generated always as identity primary key,
    item text not null,
    quantity integer not null,
    status text not null default 'placed'
  )`,
);

// The handler's update, its event and the message's acknowledgement commit together, so an order ships exactly once.
await bus.queue("example-shipping").create({ bindings: ["orders.placed"], lease: "5s" });
await bus.work(
  "example-shipping",
  async ({ data }, { tx }) => {
    await sleep(1500); // Packing takes a moment.
    const [order] = await tx`update example_orders set status = 'shipped' where id = ${data.id} returning *`;
    await bus.publish("orders.shipped", order, { tx });
  },
  { transactional: true, concurrency: 4 },
);

const app = new Hono();

app.get("/", async (c) => {
  // The cursor first, then the query: an order that the query misses is after the cursor.
  const cursor = await bus.cursor();
  const orders = await bus.transaction((tx) => tx`select * from example_orders order by id desc`);
  return c.html(page(orders, cursor));
});

app.post("/orders", csrf(), async (c) => {
  const { data, error } = NewOrder.safeParse(await c.req.parseBody());
  if (error) return c.text(z.prettifyError(error), 400);
  // The row and its event exist together or not at all.
  await bus.transaction(async (tx) => {
    const [order] = await tx`insert into example_orders ${tx(data)} returning *`;
    await bus.publish("orders.placed", order, { tx });
  });
  return c.body(null, 201);
});

// Every visitor may watch orders, and do nothing else.
app.route("/bus", createGateway(bus, { authorize: () => ({ subscribe: ["orders.*"] }) }));

for (const [file, type] of Object.entries({ "browser.js": "text/javascript", "style.css": "text/css" })) {
  const text = await readFile(new URL(file, import.meta.url), "utf8");
  app.get(`/${file}`, (c) => c.body(text, 200, { "content-type": type }));
}

const server = serve(
  { fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) },
  ({ port }) => {
    console.log(`Orders: http://localhost:${port}`);
  },
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close();
    await bus.close();
    server.closeAllConnections();
  });
}
