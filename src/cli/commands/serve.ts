import { type Command, Option } from "commander";
import type { ServeOptions } from "../../gateway/index.ts";
import { GATEWAY_OPTIONS } from "../../gateway/options.ts";
import { databaseCommand, databaseOf, limitFlags, withBus } from "../connection.ts";
import { addFlags, durationFlag, integerFlag, listFlag, sizeFlag } from "../flags.ts";
import { createLogger, logLevelFlag } from "../logger.ts";
import { stopOnSignal, untilAborted } from "../signals.ts";

interface Flags extends ServeOptions {
  corsOrigin?: string[];
  retention?: number;
  stopTimeout?: number;
  logLevel: string;
}

export function addServe(program: Command): void {
  const access = [
    new Option(
      "--secret <secret>",
      "accept HS256 tokens signed with this; prefer PGCAST_SECRET, which ps does not show",
    ),
    new Option("--jwks-url <url>", "accept tokens signed by a key of this JWKS"),
    new Option("--token-issuer <iss>", "the iss that tokens must have"),
    new Option("--token-audience <aud>", "the aud that tokens must have"),
    listFlag("--cors-origin <origin>", "another origin whose pages may call; may be repeated"),
    new Option("--insecure", "serve other machines with no access control"),
  ];
  const limits = [
    integerFlag("--max-connections <count>", "open streams (default: 50000)"),
    integerFlag("--max-connections-per-subject <count>", "open streams of one sub (default: no limit)"),
    integerFlag("--max-patterns <count>", "patterns on one stream (default: 100)"),
    sizeFlag("--max-unsent-bytes <size>", "what a stream may have unsent before it pauses (default: 1MB)"),
    integerFlag("--max-publish-rate <count>", "events and messages a second from one sub (default: no limit)"),
    durationFlag("--write-timeout <duration>", "drop a client that takes no bytes for this long (default: 30s)"),
    durationFlag("--body-timeout <duration>", "refuse a body that gains under 16 KiB in this long (default: 10s)"),
  ];
  addFlags(databaseCommand(program, "serve", "Run the HTTP gateway."), [
    integerFlag("--port <port>", "the port (default: PORT, or 8080)", 0, 65_535),
    new Option("--host <address>", 'the address to bind (default: "127.0.0.1")'),
    durationFlag("--heartbeat <duration>", "ping a stream that has been quiet this long (default: 15s)"),
    durationFlag("--retention <duration>", "store how long events are kept by default (at first: 24h)"),
    durationFlag("--presence-grace <duration>", "how long a member may be gone before that is a leave (default: 5s)"),
    durationFlag("--stop-timeout <duration>", "how long requests in flight get on shutdown (default: 10s)"),
    logLevelFlag(),
    ...access.map((flag) => flag.helpGroup("Access:")),
    ...limits.map((flag) => flag.helpGroup("Limits:")),
    ...limitFlags(),
  ]).action(run);
}

async function run(flags: Flags, command: Command): Promise<void> {
  const { signal } = stopOnSignal();
  const [{ serve }, logger] = await Promise.all([import("../../gateway/index.ts"), createLogger(flags.logLevel)]);
  const options: ServeOptions = {
    ...Object.fromEntries(GATEWAY_OPTIONS.map((name) => [name, flags[name]])),
    port: flags.port,
    host: flags.host,
    corsOrigins: flags.corsOrigin,
  };
  await withBus(
    command,
    async (bus) => {
      const server = await serve(bus, options);
      const database = databaseOf(command);
      const where =
        "dataDir" in database ? `embedded Postgres in ${database.dataDir}` : `Postgres at ${bus.parts.db.link.address}`;
      const token = (flags.secret ?? flags.jwksUrl) ? ' -H "Authorization: Bearer $TOKEN"' : "";
      const local = server.url.replace(/^http:\/\/(?:127\.0\.0\.1|0\.0\.0\.0|\[::\])/, "localhost");
      logger.info({ url: server.url }, `pgcast is listening on ${server.url}, with ${where}`);
      logger.info({}, `Subscribe:  curl -N '${local}/events?topic=orders.**'${token}`);
      logger.info({}, `Publish:    curl ${local}/topics/orders.created -d '{"total":42}'${token}`);
      if (flags.insecure && !token) logger.warn({}, "Anyone who can reach this port can read and publish everything");

      await untilAborted(signal);
      logger.info({}, `Stopping on ${signal.reason}`);
      await server.close({ timeout: flags.stopTimeout });
    },
    { logger, retention: flags.retention },
  );
}
