import { expect, test } from "vitest";
import { connect } from "../../src/index.ts";
import { startNode } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";

const runProgram = async (source, env) => {
  const program = startNode(["--input-type=module", "--eval", source], { env });
  return { code: await program.exited, stdout: program.stdout, stderr: program.stderr };
};

test("the library prints nothing, handles no signal, and lets the process exit once closed", async () => {
  const { url } = await freshDatabase();
  const program = `
    import { connect } from "pgcast";
    import { serve } from "pgcast/gateway";
    const { Response } = globalThis;
    const bus = await connect();
    await serve(bus, { port: 0 }).then((server) => server.close());
    await bus.queue("q").create({ bindings: ["t"] });
    await bus.work("q", () => Promise.reject(new Error("unheard")));
    const events = bus.subscribe("t", { replay: "all" });
    await bus.publish("t", 1);
    await events.next();
    const handlers = ["SIGINT", "SIGTERM", "uncaughtException"].flatMap((name) => process.listeners(name));
    await bus.close();
    process.exitCode = handlers.length === 0 && Response === globalThis.Response ? 0 : 3;`;
  expect(await runProgram(program, { DATABASE_URL: url })).toEqual({ code: 0, stdout: "", stderr: "" });
});

test("importing pgcast loads no gateway, command line or dashboard code", async () => {
  const hook = `import { writeSync } from "node:fs";
    export const load = (url, context, next) => (writeSync(1, url + "\\n"), next(url, context));`;
  const { stdout } = await runProgram(`
    import { register } from "node:module";
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    await import("pgcast");`);
  expect(stdout).toContain("/dist/bus/publish.js");
  expect(stdout).not.toMatch(/\/dist\/(gateway|cli|browser|client|db\/embedded)\//);
  expect(stdout).not.toMatch(/node_modules\/(@?hono|zod|pino|jose|prom-client|commander)/);
});

test("with no database named, connect refuses and starts none", async () => {
  const run = await runProgram(
    'import { connect } from "pgcast"; await connect().catch((e) => console.log(e.message));',
  );
  expect(run.stdout).toContain("Set DATABASE_URL");
  await expect(connect({ url: "postgres://localhost/a", dataDir: "b" })).rejects.toThrow("Give one of them");
  await expect(connect({ databaseUrl: "x" })).rejects.toThrow("databaseUrl");
});
