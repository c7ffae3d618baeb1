// A chat with presence and private messages: `node examples/chat/server.js`, then open http://localhost:3000.
import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { setCookie } from "hono/cookie";
import { csrf } from "hono/csrf";
import { parse } from "hono/utils/cookie";
import { connect } from "pgcast";
import { createGateway } from "pgcast/gateway";
import { z } from "zod";
import { door, room } from "./pages.js";

const Name = z.string().regex(/^[\p{L}\p{N}]{1,20}$/u);
const Message = z.object({ from: Name, to: Name.optional(), text: z.string().trim().min(1).max(500) });

const url = process.env.DATABASE_URL;
const dataDir = process.env.PGCAST_DATA_DIR ?? fileURLToPath(new URL(".pgcast", import.meta.url));
const bus = await connect({
  ...(url ? { url } : { dataDir }),
  topics: { "chat.lobby": Message },
  onError: console.error,
});

/** Stands in for your login: here anyone may take any name. */
function userOf(request) {
  return Name.safeParse(parse(request.headers.get("cookie") ?? "").chat_name).data;
}

const app = new Hono();

app.get("/", (c) => {
  const name = userOf(c.req.raw);
  return c.html(name ? room(name) : door());
});

app.post("/login", csrf(), async (c) => {
  const { data: name } = Name.safeParse((await c.req.parseBody()).name);
  if (name) setCookie(c, "chat_name", name, { httpOnly: true, sameSite: "Lax" });
  return c.redirect("/", 303);
});

// Messages go through the server, and browsers may not publish, so nobody can write another's name in `from`.
app.post("/messages", csrf(), async (c) => {
  const from = userOf(c.req.raw);
  if (!from) return c.text("Log in first.", 401);
  const { to, text } = await c.req.parseBody();
  const { data, error } = Message.safeParse({ from, to: to || undefined, text });
  if (error) return c.text(z.prettifyError(error), 400);
  // The audience is what makes it private: the gateway gives it to nobody else, live or in a replay.
  await bus.publish("chat.lobby", data, { audience: data.to && [`user:${from}`, `user:${data.to}`] });
  return c.body(null, 204);
});

function authorize(request) {
  const sub = userOf(request);
  return sub && { sub, subscribe: ["chat.lobby", "$presence.chat.lobby.*"] };
}

app.route("/bus", createGateway(bus, { authorize, presenceGrace: "3s" }));

for (const [file, type] of Object.entries({ "browser.js": "text/javascript", "style.css": "text/css" })) {
  const text = await readFile(new URL(file, import.meta.url), "utf8");
  app.get(`/${file}`, (c) => c.body(text, 200, { "content-type": type }));
}

const server = serve(
  { fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.PORT ?? 3000) },
  ({ port }) => {
    console.log(`Chat: http://localhost:${port}`);
  },
);

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, async () => {
    server.close();
    await bus.close();
    server.closeAllConnections();
  });
}
