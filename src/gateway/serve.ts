import { once } from "node:events";
import { createServer, type Server as HttpServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Bus } from "../facade.ts";
import { type Duration, toMilliseconds } from "../model/duration.ts";
import { messageOf, PgcastError, quote } from "../model/errors.ts";
import { checkInteger, checkOptions } from "../model/options.ts";
import type { Topics } from "../model/topic-types.ts";
import { sleep } from "../model/wakeup.ts";
import { isLoopback } from "./access/origins.ts";
import { createGateway, type Gateway } from "./app.ts";
import { GATEWAY_OPTIONS, type GatewayOptions } from "./options.ts";

/** How long clients get to take their last frame, once nothing else is in flight. */
const LAST_FRAME_MS = 1000;

/** The options of {@link serve}. */
export interface ServeOptions extends GatewayOptions {
  /** Default 8080. 0 takes any free port. */
  port?: number;
  /** The address to bind. Default "127.0.0.1". Any other needs access control, or `insecure`. */
  host?: string;
}

/** A gateway that is listening. */
export interface Server {
  /** Such as "http://127.0.0.1:8080". */
  readonly url: string;
  /** The port that it took. */
  readonly port: number;
  /** Drains the gateway and stops listening. Requests in flight get `timeout` (default "10s"). The bus stays open. */
  close(options?: { timeout?: Duration }): Promise<void>;
}

/**
 * Runs a gateway on an HTTP server of its own.
 *
 * @example
 * const server = await serve(bus, { port: 8080 });
 */
export async function serve<T extends Topics>(bus: Bus<T>, options: ServeOptions = {}): Promise<Server> {
  checkOptions(options, ["port", "host", ...GATEWAY_OPTIONS], "serve");
  const { port = 8080, host = "127.0.0.1", ...rest } = options;
  checkInteger(port, "port", 0, 65_535);
  const gateway = createGateway(bus, rest);
  // Room for a hundred long patterns and a token in one request line.
  const server = createServer(
    { maxHeaderSize: 96 * 1024, requestTimeout: 120_000, keepAliveTimeout: 75_000 },
    gateway.listener,
  );
  try {
    if (gateway.open && !isLoopback(host) && !options.insecure) {
      throw new PgcastError(
        "invalid_option",
        `Binding ${quote(host)} with no access control would let anyone read and publish. Set PGCAST_SECRET, or pass --insecure.`,
      );
    }
    await listen(server, port, host);
  } catch (error) {
    await gateway.drain();
    throw error;
  }
  server.on("error", (error) => bus.parts.reporter.error(error, { doing: "accepting connections" }));
  // Reading the log from the start keeps recent events in memory for clients who come over from another gateway.
  bus.parts.tail.retain();

  const bound = (server.address() as AddressInfo).port;
  let closed: Promise<void> | undefined;
  return {
    url: `http://${host.includes(":") ? `[${host}]` : host}:${bound}`,
    port: bound,
    async close(given = {}) {
      checkOptions(given, ["timeout"], "close");
      const timeoutMs = toMilliseconds(given.timeout ?? "10s", "timeout");
      closed ??= shutDown(server, gateway, timeoutMs).finally(() => bus.parts.tail.release());
      return closed;
    },
  };
}

async function listen(server: HttpServer, port: number, host: string): Promise<void> {
  try {
    // After a restart every client comes back at once.
    await once(server.listen({ port, host, backlog: 8192 }), "listening");
  } catch (error) {
    const taken = (error as NodeJS.ErrnoException).code === "EADDRINUSE";
    const cause = taken
      ? `Port ${port} on ${host} is in use`
      : `Cannot listen on ${host}:${port} (${messageOf(error)})`;
    throw new PgcastError("listen_failed", `${cause}. Choose another with --port${taken ? "" : " or --host"}.`);
  }
}

async function shutDown(server: HttpServer, gateway: Gateway, timeoutMs: number): Promise<void> {
  const done = new AbortController();
  // Still listening meanwhile, so that a load balancer sees /readyz turn red.
  await Promise.race([gateway.drain(), sleep(timeoutMs, done.signal)]);
  const closed = new Promise((resolve) => server.close(resolve));
  // A connection whose answer has only just been written becomes idle a moment from now.
  const sweep = setInterval(() => server.closeIdleConnections(), 20);
  await Promise.race([closed, sleep(Math.min(timeoutMs, LAST_FRAME_MS), done.signal)]);
  clearInterval(sweep);
  done.abort();
  server.closeAllConnections();
  await closed;
}
