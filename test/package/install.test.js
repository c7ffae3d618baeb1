import { execFile } from "node:child_process";
import { cpSync, existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { cleanEnvironment, startNode } from "../support/cli.js";
import { scratchFolder } from "../support/embedded.js";
import { call, liveStream } from "../support/stream.js";

const run = async (cwd, command, ...args) =>
  (await promisify(execFile)(command, args, { cwd, env: cleanEnvironment() })).stdout;

const CONSUMER = `
  import { connect, PgcastError } from "pgcast";
  import { createClient } from "pgcast/client";
  import { createGateway } from "pgcast/gateway";
  import { createTestBus } from "pgcast/testing";

  const bus = await connect();
  export const id: number | null = (await bus.publish("t", 1)).id;
  export const used = [PgcastError, createClient, createGateway(bus).fetch, createTestBus];
  // @ts-expect-error
  await bus.publish(1);`;

// npm installs from git by building a clone and packing it, so this covers the tarball too. It needs the registry.
test("installed from a git URL, the package serves, and its types resolve", { timeout: 300_000 }, async () => {
  const folder = scratchFolder();
  const [repository, app] = [join(folder, "repository"), join(folder, "app")];
  const tracked = (await run(".", "git", "ls-files", "--cached", "--others", "--exclude-standard")).trim().split("\n");
  for (const file of tracked.filter(existsSync)) cpSync(file, join(repository, file));
  await run(repository, "git", "init");
  await run(repository, "git", "add", ".");
  await run(repository, "git", "-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "all");

  mkdirSync(app);
  writeFileSync(join(app, "package.json"), '{"type": "module"}');
  await run(app, "npm", "install", "--prefer-offline", "--no-audit", `git+file://${repository}`, "@types/node@20");

  const serving = startNode(["node_modules/.bin/pgcast", "serve", "--port", "0"], { cwd: app });
  await expect.poll(() => serving.stderr, { timeout: 60_000 }).toContain("listening on");
  const base = /listening on (http:[^\s,]+)/.exec(serving.stderr)[1];
  await call("POST", `${base}/topics/orders.created`, { total: 42 });
  expect((await liveStream(`${base}/events?topic=orders.**&replay=all`)).data).toEqual([{ total: 42 }]);
  for (const path of ["/", "/client.js"]) expect((await call("GET", base + path)).status, path).toBe(200);
  expect(await run(app, "npx", "pgcast", "tail", "#", "--replay", "1", "--count", "1")).toContain('{"total":42}');

  writeFileSync(join(app, "consumer.ts"), CONSUMER);
  const flags = ["--noEmit", "--strict", "--module", "nodenext", "--types", "node", "consumer.ts"];
  const checked = await run(app, resolve("node_modules/.bin/tsc"), ...flags).catch((error) => error.stdout);
  expect(checked).toBe("");
});
