import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { chromiumFlags, chromiumPath } from "../support/browser.js";

/**
 * One Chromium window in which only the front tab is visible.
 * Playwright makes every page believe that it is in front, so this speaks the DevTools protocol itself.
 */
export async function openWindow() {
  const profile = await mkdtemp(join(tmpdir(), "pgcast-chromium-"));
  const flags = ["--headless", "--remote-debugging-pipe", `--user-data-dir=${profile}`, ...chromiumFlags];
  if (process.getuid?.() === 0) flags.push("--no-sandbox");
  const browser = spawn(chromiumPath, [...flags, "about:blank"], {
    stdio: ["ignore", "ignore", "ignore", "pipe", "pipe"],
  });
  const exited = once(browser, "exit");
  const [, , , commands, answers] = browser.stdio;

  const waiting = new Map();
  let lastId = 0;
  let unfinished = "";
  answers.setEncoding("utf8").on("data", (text) => {
    const messages = (unfinished + text).split("\0");
    unfinished = messages.pop();
    for (const message of messages.map((json) => JSON.parse(json))) waiting.get(message.id)?.(message);
  });

  async function send(method, params, sessionId) {
    const id = ++lastId;
    commands.write(`${JSON.stringify({ id, method, params, sessionId })}\0`);
    const { result, error } = await new Promise((resolve) => waiting.set(id, resolve));
    if (error || result.exceptionDetails) throw new Error(JSON.stringify(error ?? result.exceptionDetails));
    return result;
  }

  return {
    /** Opens a tab in front of the others. */
    async newTab(url) {
      const { targetId } = await send("Target.createTarget", { url });
      const { sessionId } = await send("Target.attachToTarget", { targetId, flatten: true });
      return {
        show: () => send("Target.activateTarget", { targetId }),
        async evaluate(expression) {
          const params = { expression, awaitPromise: true, returnByValue: true };
          return (await send("Runtime.evaluate", params, sessionId)).result.value;
        },
      };
    },
    async close() {
      send("Browser.close");
      await exited;
      await rm(profile, { recursive: true, force: true, maxRetries: 10 });
    },
  };
}
