import { describe, expect, test } from "vitest";
import { giveUp } from "../../src/index.ts";
import { gate } from "../support/gate.js";
import { freshBus, openBus } from "../support/gateway.js";
import { stepsOf, untilStatus, working } from "./setup.js";

describe("child workflows", () => {
  test("a goal splits into sub-goals at run time, on a worker with one slot", async () => {
    const { bus } = await freshBus();
    const sum = async (numbers, run) => {
      if (numbers.length === 1) return numbers[0];
      const halves = await run.step("split", () => [
        numbers.slice(0, numbers.length / 2),
        numbers.slice(numbers.length / 2),
      ]);
      const [left, right] = await run.children("half", "sum", halves);
      return left + right;
    };
    const run = await (await working(bus, "sum", sum, { work: { concurrency: 1 } })).start([1, 2, 3, 4, 5, 6, 7]);
    expect(await run.result()).toBe(28);
    const children = (await run.info()).steps.slice(1).map(({ child }) => child);
    expect((await bus.runs({ parent: run.id })).map(({ id }) => id)).toEqual(children.toReversed());
    expect(bus.errors).toEqual([]);
  });

  test("a child that finishes before its parent waits is not missed", async () => {
    const { bus } = await freshBus();
    const busy = gate();
    const child = await working(bus, "child", (n) => n + 1);
    const parent = await working(bus, "parent", async (n, run) => {
      const answer = run.child("add", child, n);
      await run.step("busy", () => (n === 0 ? busy.pass() : new Promise((resolve) => setTimeout(resolve, n))));
      return answer;
    });
    const held = await parent.start(0);
    await expect.poll(() => stepsOf(held)).toEqual({ add: "completed", busy: "running" });
    await expect.poll(() => bus.queue("pgcast:workflow:parent").peek()).toHaveLength(1);
    busy.open();
    expect(await held.result()).toBe(1);

    const numbers = Array.from({ length: 30 }, (_, n) => n + 1);
    const results = await Promise.all(numbers.map(async (n) => (await parent.start(n)).result()));
    expect(results).toEqual(numbers.map((n) => n + 1));
  });

  test("failure goes up to the parent, and cancel, pause and retry go down to the children", async () => {
    const { bus } = await freshBus();
    let broken = true;
    const child = await working(bus, "child", async (name, run) => {
      await run.waitFor(name);
      return run.step("work", () => (broken ? giveUp("broken") : name));
    });
    const run = await (await working(bus, "parent", (_, run) => run.children("part", child, ["a", "b"]))).start();
    const statuses = async () => (await bus.runs({ parent: run.id })).map(({ status }) => status).reverse();
    await expect.poll(statuses).toEqual(["waiting", "waiting"]);
    await run.pause();
    expect(await statuses()).toEqual(["paused", "paused"]);
    await run.resume();
    await run.cancel();
    expect(await statuses()).toEqual(["cancelled", "cancelled"]);

    await run.retry();
    await bus.publish("a", null);
    await expect(run.result()).rejects.toThrow('The step "part[0]" failed: The step "work" failed: broken');
    expect(await statuses()).toEqual(["failed", "cancelled"]);
    broken = false;
    await bus.publish("b", null);
    await run.retry();
    expect(await run.result()).toEqual(["a", "b"]);
  });

  test("a child that starts just after its parent was paused is paused too", async () => {
    const { bus, sql } = await freshBus();
    const child = bus.workflow("child", () => "done");
    // Behind the worker's back, as a pause from another process is until its next look.
    await sql.unsafe(`
      create function pause() returns trigger language plpgsql
      as $$ begin update pgcast.runs set status = 'paused' where not exists (select from pgcast.steps); return null; end $$;
      create trigger pause before insert on pgcast.steps execute function pause()`);
    const parent = await working(bus, "parent", (_, run) => run.child("only", child));
    const run = await parent.start();
    await expect.poll(() => bus.runs({ parent: run.id })).toMatchObject([{ status: "paused" }]);
    await child.work();
    await run.resume();
    expect(await run.result()).toBe("done");
  });

  test("cancelling parents while their children finish leaves every run ended", async () => {
    const { bus } = await freshBus();
    const child = await working(bus, "child", (_, run) => run.map("n", [1, 2, 3], (n) => n, { concurrency: 1 }));
    const parent = await working(bus, "parent", (_, run) => run.children("part", child, [1, 2, 3, 4]));
    await Promise.all(
      Array.from({ length: 12 }, async (_, n) => {
        const run = await parent.start();
        await expect
          .poll(async () => (await run.info()).steps.filter((s) => s.finishedAt).length)
          .toBeGreaterThan(n % 3);
        await untilStatus(run, (await run.cancel()) ? "cancelled" : "completed");
      }),
    );
    expect((await bus.runs()).filter(({ finishedAt }) => !finishedAt)).toEqual([]);
    expect(bus.errors).toEqual([]);
  });
});

describe("graphs", () => {
  test("independent branches run at once, and a task gets the outputs that it needs", async () => {
    const { bus } = await freshBus();
    const both = gate();
    const graph = bus.graph("diamond", {
      join: { needs: ["left", "right"], run: ({ outputs }) => outputs },
      left: { needs: ["top"], run: ({ outputs }) => both.pass().then(() => outputs.top + 1) },
      right: { needs: ["top"], run: ({ outputs, params }) => both.pass().then(() => outputs.top * params), params: 10 },
      top: { run: ({ input }) => input },
    });
    await graph.work();
    const run = await graph.start(4);
    await both.untilReached(2);
    both.open();
    expect(await run.result()).toEqual({ join: { left: 5, right: 40 } });
  });

  test("the items of a map task in a JSON file spread over the workers of all processes", async () => {
    const { bus, url } = await freshBus();
    const text =
      '\uFEFF{\r\n"list": {}, "factor": {},\r\n"scale": {"map": "list", "needs": ["factor"], "run": "times"}}';
    const everyone = gate();
    const workers = new Set();
    const graphs = [bus, await openBus(url)].map((on) => {
      const times = async ({ item, outputs }) => {
        workers.add(on);
        await everyone.pass();
        return item * outputs.factor;
      };
      const handlers = { list: ({ input }) => input, factor: () => 3, times };
      return on.graph("scale", Buffer.from(text, on === bus ? "utf8" : "utf16le"), { handlers });
    });
    const run = await graphs[0].start([1, 2, 3, 4, 5]);
    for (const graph of graphs) await graph.work({ concurrency: 1 });
    await expect.poll(() => workers.size).toBe(2);
    everyone.open();
    expect(await run.result()).toEqual({ scale: [3, 6, 9, 12, 15] });
  });

  test("each run may bring its own graph, and a bad one is refused before anything runs", async () => {
    const { bus } = await freshBus();
    const planned = bus.graph("planned", (tasks) => tasks, { handlers: { say: ({ params }) => params } });
    await planned.work();
    const say = (...needs) => ({ run: "say", needs, params: "hi" });
    for (const [tasks, message] of [
      [{ z: say("a"), a: say("b"), b: say("c"), c: say("a") }, 'cycle: "a" needs "b" needs "c" needs "a".'],
      [{ a: say("a") }, 'cycle: "a" needs "a".'],
      [{ a: say("typo") }, 'The task "a" needs "typo", which is not in the graph'],
      [{ a: { run: "toString" } }, 'no handler "toString" for the task "a"'],
      [{ a: { ...say(), timeout: "soon" } }, 'In the task "a": timeout'],
      [{ a: { after: [] } }, 'the task "a" has no option "after"'],
      [{}, "at least one task"],
    ]) {
      await expect(planned.start(tasks)).rejects.toThrow(message);
    }
    expect(() => bus.graph("fixed", { a: { run() {}, needs: ["a"] } })).toThrow("cycle");
    expect(await bus.runs()).toEqual([]);
    expect(await (await planned.start({ a: say(), b: say("a") })).result()).toEqual({ b: "hi" });
  });
});
