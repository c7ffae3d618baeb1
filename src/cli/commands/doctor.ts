import { type Command, Option } from "commander";
import { holdsDatabase } from "../../db/embedded/folder.ts";
import { checkSchema, DEFAULT_SCHEMA } from "../../db/schema.ts";
import { toPositiveMilliseconds } from "../../model/duration.ts";
import { quote } from "../../model/errors.ts";
import { type DatabaseFlags, databaseCommand, databaseOf } from "../connection.ts";
import { type Examination, examine } from "../doctor/examine.ts";
import { type Finding, fail, skip } from "../doctor/finding.ts";
import { PROBE_ROOT } from "../doctor/proxy.ts";
import { addFlags, durationFlag, jsonFlag } from "../flags.ts";
import { print } from "../output.ts";
import { type RemoteFlags, remoteFlags } from "../remote.ts";

interface Flags extends DatabaseFlags, RemoteFlags {
  secret?: string;
  tokenIssuer?: string;
  tokenAudience?: string;
  patience?: number;
  oldTransaction?: number;
  json?: boolean;
}

export function addDoctor(program: Command): void {
  const [url, ...token] = remoteFlags() as [Option, ...Option[]];
  url.description = "a gateway's public URL, to check that no proxy holds its events back";
  addFlags(databaseCommand(program, "doctor", "Check the database and the way to a gateway, and say what to fix."), [
    url,
    ...token,
    new Option("--secret <secret>", "make a token with this instead; prefer PGCAST_SECRET, which ps does not show"),
    new Option("--token-issuer <iss>", "that token's iss claim"),
    new Option("--token-audience <aud>", "that token's aud claim"),
    durationFlag("--patience <duration>", "how long to wait for a notification, the outbox or an event (default: 5s)"),
    durationFlag("--old-transaction <duration>", "warn of a transaction that is open this long (default: 5m)"),
    jsonFlag(),
  ]).action(run);
}

async function run(flags: Flags, command: Command): Promise<void> {
  const findings: Finding[] = [];
  for await (const finding of examine({
    database: existingDatabase(flags, command),
    schema: checkSchema(flags.schema ?? DEFAULT_SCHEMA),
    flags,
    gateway: flags.url === undefined ? undefined : { url: flags.url, token: flags.token ?? (await probeToken(flags)) },
    patienceMs: toPositiveMilliseconds(flags.patience ?? "5s", "--patience"),
    oldTransactionMs: flags.oldTransaction ?? 300_000,
  })) {
    findings.push(finding);
    if (!flags.json) await print(...lines(finding));
  }
  const ok = findings.every(({ status }) => status !== "fail");
  if (flags.json) await print(JSON.stringify({ ok, findings }));
  if (!ok) process.exitCode = 1;
}

/** Making an embedded database would hide the very fault of a URL that is not set. */
function existingDatabase(flags: Flags, command: Command): Examination["database"] {
  const database = databaseOf(command);
  if ("url" in database || holdsDatabase(database.dataDir)) return { ...database, poolSize: 2 };
  const detail = `No database URL is set, and ${quote(database.dataDir)} holds no embedded database.`;
  if (flags.url !== undefined && flags.dataDir === undefined) return skip(detail);
  return fail(detail, 'Set DATABASE_URL or --data-dir, or run "pgcast serve" to make one.');
}

async function probeToken({ secret, tokenIssuer, tokenAudience }: Flags): Promise<string | undefined> {
  if (secret === undefined) return undefined;
  const { signToken } = await import("../../gateway/access/tokens.ts");
  return signToken({ secret, tokenIssuer, tokenAudience, sub: "doctor", subscribe: [`${PROBE_ROOT}.*`], ttl: "5m" });
}

/** A finding may repeat what a server said, whose control characters must not reach the terminal. */
function lines({ status, check, detail, fix }: Finding): string[] {
  const label = `${(status === "ok" || status === "skip" ? status : status.toUpperCase()).padEnd(6)}${check.padEnd(15)}`;
  const all = [label + detail, ...(fix ? [`${" ".repeat(label.length)}Fix: ${fix}`] : [])];
  return all.map((line) => line.replace(/\p{Cc}+/gu, " "));
}
