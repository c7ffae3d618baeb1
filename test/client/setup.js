import { createClient } from "pgcast/client";
import { onTestFinished } from "vitest";
import { signToken } from "../../src/gateway/index.ts";
import { freshGateway, SECRET } from "../support/gateway.js";

export const secret = SECRET;

export const tokenFor = (rights, ttl) => signToken({ secret, sub: "ada", ttl, ...rights });

/** 1 to `count`. */
export const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** A gateway on a database of its own, and `connect` to make clients of it that close with the test. */
export async function setup(gatewayOptions) {
  const { server: gateway, ...rest } = await freshGateway(gatewayOptions);
  const clients = [];
  onTestFinished(() => {
    for (const client of clients) client.close();
  });
  function connect(options) {
    clients.push(createClient({ url: gateway.url, ...options }));
    return clients.at(-1);
  }
  return { ...rest, gateway, connect };
}

/** A subscription that keeps its `events`, and their `data` apart. */
export function collect(client, patterns, options) {
  const events = [];
  const data = [];
  const subscription = client.subscribe(patterns, (event) => events.push(event) && data.push(event.data), options);
  return Object.assign(subscription, { events, data });
}
