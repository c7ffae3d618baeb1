import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Bus } from "../../facade.ts";
import { messageOf, PgcastError } from "../../model/errors.ts";
import { checkInteger, checkOptions, invalidOption } from "../../model/options.ts";
import type { Topics } from "../../model/topic-types.ts";
import { createMetrics } from "./metrics.ts";

const ALIVE = '{"status":"ok"}\n';

/** The options of {@link serveMetrics}. */
export interface MetricsOptions {
  /** Default 9464. 0 takes any free port. */
  port?: number;
  /** The address to bind. Default "127.0.0.1". No token is asked for, so whoever reaches it sees queues' names and counts. */
  host?: string;
}

/** A server of metrics that is listening. */
export interface MetricsServer {
  /** Such as "http://127.0.0.1:9464/metrics". */
  readonly url: string;
  /** Stops listening. Closing the bus does so too. */
  close(): Promise<void>;
}

/**
 * Serves `/metrics` and `/healthz` on a port of their own, for a process that only runs workers.
 *
 * @example
 * await serveMetrics(bus, { port: 9464 });
 */
export async function serveMetrics<T extends Topics>(
  bus: Bus<T>,
  options: MetricsOptions = {},
): Promise<MetricsServer> {
  checkOptions(options, ["port", "host"], "serveMetrics");
  const { port = 9464, host = "127.0.0.1" } = options;
  checkInteger(port, "port", 0, 65_535);
  // To Node an empty host means every address.
  if (typeof host !== "string" || host === "") throw invalidOption("host", host, 'an address, like "0.0.0.0"');
  const metrics = createMetrics(bus);
  const { signal, reporter } = bus.parts;

  const server = createServer(async (request, response) => {
    const path = request.url?.split("?")[0];
    try {
      if (path === "/metrics") {
        const text = await metrics.text();
        response.writeHead(200, { "content-type": metrics.contentType }).end(text);
      } else if (path === "/healthz") response.writeHead(200, { "content-type": "application/json" }).end(ALIVE);
      else response.writeHead(404, { "content-type": "text/plain" }).end("This port has /metrics and /healthz.\n");
    } catch (error) {
      reporter.error(error, { doing: "measuring" });
      response.writeHead(500).end();
    }
  });
  await once(server.listen({ port, host }), "listening").catch((error: unknown) => {
    throw new PgcastError(
      "listen_failed",
      `Cannot serve metrics on ${host}:${port} (${messageOf(error)}). Choose another with --metrics-port (port).`,
    );
  });
  server.on("error", (error) => reporter.error(error, { doing: "accepting connections" }));

  const url = `http://${host.includes(":") ? `[${host}]` : host}:${(server.address() as AddressInfo).port}/metrics`;
  const closed = new Promise<void>((resolve) => server.once("close", resolve));
  function close(): Promise<void> {
    signal.removeEventListener("abort", close);
    server.close().closeAllConnections();
    return closed;
  }
  if (signal.aborted) await close();
  else signal.addEventListener("abort", close);
  return { url, close };
}
