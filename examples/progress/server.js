// A progress bar that survives a reload, and a crash: `node examples/progress/server.js`, then open http://localhost:3000.
import { readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { csrf } from "hono/csrf";
import { connect } from "pgcast";
import { createGateway } from "pgcast/gateway";

const url = process.env.DATABASE_URL;
const dataDir = process.env.PGCAST_DATA_DIR ?? fileURLToPath(new URL(".pgcast", import.meta.url));
const bus = await connect({ ...(url ? { url } : { dataDir }), onError: console.error });

// Nothing here reports progress: pgcast publishes each step as it stores it.
const album = bus.workflow("example-album", async ({ count }, run) => {
  const photos = await run.step("list", () => Array.from({ length: count }, (_, n) => `photo-${n + 1}.jpg`));
  const sizes = await run.map("resize", photos, resize, { concurrency: 2 });
  return run.step("pack", () => ({ photos: photos.length, kilobytes: sizes.reduce((sum, size) => sum + size, 0) }));
});
// The lease is how long a run waits for a worker that has died.
await album.work({ lease: "5s" });

/** Stands in for real work. */
async function resize(_photo, { signal }) {
  await sleep(400, undefined, { signal });
  return 100 + Math.round(Math.random() * 100);
}

const app = new Hono();

app.post("/albums", csrf(), async (c) => {
  const { id } = await album.start({ count: 30 });
  return c.redirect(`/?run=${id}`, 303);
});

// Every visitor may watch these runs. With a login, grant each user `$workflow.example-album.<their run>.#`.
app.route("/bus", createGateway(bus, { authorize: () => ({ subscribe: ["$workflow.example-album.#"] }) }));

for (const [path, file, type] of [
  ["/", "index.html", "text/html"],
  ["/browser.js", "browser.js", "text/javascript"],
  ["/style.css", "style.css", "text/css"],
]) {
  const text = await readFile(new URL(file, import.meta.url), "utf8");
  app.get(path, (c) => c.body(text, 200, { "content-type": type }));
}

const server = serve(
  { fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) },
  ({ port }) => {
    console.log(`Progress: http://localhost:${port}`);
  },
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close();
    await bus.close();
    server.closeAllConnections();
  });
}
