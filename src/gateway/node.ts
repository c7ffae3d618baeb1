import type { HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import type { Context } from "hono";

/** Node's own request and response, where the app runs on a Node server. */
export function nodeBindings(c: Context): HttpBindings | undefined {
  const env: Partial<HttpBindings> | undefined = c.env?.server ?? c.env;
  return env?.incoming && env.outgoing ? (env as HttpBindings) : undefined;
}

/** Whether the request came through the gateway's own listener, where no host app's middleware waits for the Response. */
export function isDirect(c: Context): boolean {
  return c.env?.direct === true;
}

/** Answers 200. Where it can, it spares the standard Response, which costs more than the rest of a publish. */
export function reply(c: Context, text: string, headers: Record<string, string>): Response {
  if (!isDirect(c) || c.req.method === "HEAD") return c.body(text, 200, headers);
  (c.env as HttpBindings).outgoing.writeHead(200, { ...headers, "content-length": Buffer.byteLength(text) }).end(text);
  return RESPONSE_ALREADY_SENT;
}
