import { EventSource } from "eventsource";
import { expect, onTestFinished, test } from "vitest";
import { runCli, startServe } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { scratchFolder } from "../support/embedded.js";
import { freshGateway } from "../support/gateway.js";
import { freePort } from "../support/programs.js";
import { call } from "../support/stream.js";

test.each(["SIGTERM", "SIGKILL"])(
  "the eventsource package gets what it missed across a %s and restart",
  async (signal) => {
    const cwd = scratchFolder();
    const args = ["--port", String(await freePort())];
    const first = await startServe(args, { cwd });
    const seen = [];
    const source = new EventSource(`${first.base}/events?topic=orders.**`);
    onTestFinished(() => source.close());
    source.onmessage = ({ data }) => seen.push(JSON.parse(data).data);
    await new Promise((resolve) => source.addEventListener("pgcast:live", resolve));
    await call("POST", `${first.base}/topics/orders.created`, "1");
    await expect.poll(() => seen).toEqual([1]);

    first.child.kill(signal);
    expect(await first.exited).toBe(signal === "SIGTERM" ? 0 : null);
    expect(await runCli(["publish", "orders.created"], { cwd, input: "2\n3\n" })).toMatchObject({ code: 0 });
    const second = await startServe(args, { cwd });
    await call("POST", `${second.base}/topics/orders.created`, "4");
    await expect.poll(() => seen).toEqual([1, 2, 3, 4]);
  },
);

test("serve takes its settings from the environment, and logs JSON lines with the commands to try", async () => {
  const { url } = await freshDatabase();
  const serving = await startServe([], { env: { DATABASE_URL: url, PGCAST_RETENTION: "3d" } });
  await expect.poll(() => serving.stderr).toContain("/topics/orders.created -d");
  const messages = serving.stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).msg);
  expect(messages).toContainEqual(expect.stringMatching(/curl -N 'localhost:\d+\/events\?topic=orders\.\*\*'/));
  expect(serving.stdout).toBe("");
  expect(serving.stderr).not.toContain(new URL(url).password);
  expect((await runCli(["retention", "list"], { env: { DATABASE_URL: url } })).stdout).toContain("3d");
});

test("what keeps serve from starting is one line, with no stack trace and no password", async () => {
  const { url, server } = await freshGateway();
  const changed = (parts) => Object.assign(new URL(url), parts).href;
  const cases = [
    [["--database-url", url, "--port", String(server.port)], 1, /Port \d+ .* is in use/],
    [["--database-url", changed({ password: "hunter2" })], 1, /password/],
    [["--database-url", changed({ password: "hunter2", port: await freePort() })], 1, /ECONNREFUSED/],
    [["--database-url", changed({ pathname: "/nowhere" })], 1, /"nowhere" does not exist/],
    [["--database-url", "mysql://me:hunter2@localhost/db"], 2, /malformed/],
    [["--database-url", url, "--host", "0.0.0.0"], 2, /--insecure/],
    [["--heartbeat", "15"], 2, /unit/],
    [["--port", "http"], 2, /--port/],
    [["--prot", "1"], 2, /--prot/],
  ];
  await Promise.all(
    cases.map(async ([args, code, words]) => {
      const run = await runCli(["serve", ...args]);
      expect(run).toMatchObject({ code, stdout: "", stderr: expect.stringMatching(words) });
      expect(run.stderr.replace(/\n\(Did you mean.*/, "").trim()).not.toMatch(/\n|hunter2/);
      expect(run.stderr).not.toContain(new URL(url).password);
    }),
  );
});
