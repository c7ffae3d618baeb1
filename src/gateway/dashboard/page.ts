import type { Context } from "hono";
import { html } from "hono/html";
import { nodeBindings } from "../node.ts";
import type { Exchange } from "../route.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** The dashboard's one page. It holds no data, so it needs no token. */
export async function page({ c, headers }: Exchange): Promise<Response> {
  const files = `${mountPoint(c)}dashboard`;
  const text = await html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>pgcast</title>
<link rel="icon" href="${files}/icon.svg">
<link rel="stylesheet" href="${files}/app.css">
<script type="module" src="${files}/app.js"></script>
<p id="loading">The pgcast dashboard needs JavaScript. Behind a proxy that strips a prefix, end the address with a slash.</p>
</html>
`;
  return c.body(String(text), 200, {
    ...headers,
    "content-type": "text/html; charset=utf-8",
    "content-security-policy": POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-cache",
  });
}

/** The gateway's root, relative to the page. From "/bus" that is "./bus/": a redirect would loop with hosts that strip slashes. */
function mountPoint(c: Context): string {
  // Express takes its prefix off the URL, and keeps the whole beside it.
  const incoming = nodeBindings(c)?.incoming;
  const url = incoming && "originalUrl" in incoming ? String(incoming.originalUrl) : c.req.url;
  const last = url.replace(/\?.*/, "").split("/").at(-1);
  return last ? `./${last}/` : "./";
}
