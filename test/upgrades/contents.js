import { setTimeout as sleep } from "node:timers/promises";
import { rawJson } from "../../dist/index.js";

const FOR_EVER = "36000d";

/** A run of this waits for an event, with one step stored. */
export const approval = (bus, draft) =>
  bus.workflow(
    "approval",
    async (input, run) => [input, await run.step("draft", () => draft), (await run.waitFor("approved")).data],
    { retention: FOR_EVER },
  );

/** Stores one of each kind of thing, set to outlive the project. formats.test.js looks for them after an upgrade. */
export async function fill(bus) {
  await bus.setRetention(null, FOR_EVER);
  await bus.setRetention("noise.#", "1m");
  const mail = bus.queue("mail");
  await mail.create({ bindings: ["orders.#"], lease: "45s", archiveRetention: FOR_EVER, deadRetention: FOR_EVER });

  await mail.send("dead");
  await mail.nack(await mail.read(), { reason: "mailbox full", giveUp: true });
  await mail.send("archived");
  await mail.archive(await mail.read());
  await mail.send("running");
  await mail.read({ lease: "1s" });
  await mail.send("delayed", { runAt: new Date("2999-01-01T00:00:00Z") });
  await mail.sendBatch([
    { data: "first of its group", group: "g" },
    { data: "second of its group", group: "g", priority: 9 },
    { data: "urgent", priority: 5, unique: "u", headers: { to: "ops" } },
  ]);

  const workflow = approval(bus, "stored draft");
  const worker = await workflow.work();
  const run = await workflow.start("input");
  while ((await run.status()) !== "waiting") await sleep(20);
  await worker.stop();
  await bus.schedule("millennium").create({ at: "2999-01-01T00:00:00Z", send: "mail" });
  await bus.queue("bulk").create();
  await bus.startBatch("bulk", [{ data: 1 }, { data: 2 }], { name: "pair" });

  await bus.publish("orders.created", rawJson('{"id":9007199254740993123}'), { headers: { by: "注文" }, key: "k" });
  await bus.publish("chat.café", "a\nb", { audience: ["user:42"] });

  // Last, as any further publish would sequence it.
  await bus.transaction((tx) => bus.publish("chat.late", "in the outbox", { tx }));
}
