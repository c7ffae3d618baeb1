import { type Command, Option } from "commander";
import type { TokenOptions } from "../../gateway/index.ts";
import { addFlags, durationFlag, listFlag } from "../flags.ts";
import { print } from "../output.ts";

export function addToken(program: Command): void {
  addFlags(program.command("token").description("Print a token signed with the gateway's secret."), [
    new Option("--sub <subject>", "who the token is for"),
    listFlag("--subscribe <pattern>", "a pattern to read; like those below, may be repeated"),
    listFlag("--publish <pattern>", "a pattern to publish to"),
    listFlag("--send <queue>", "a queue, or prefix*, to send to"),
    listFlag("--consume <queue>", "a queue, or prefix*, to read"),
    listFlag("--audience <name>", "an audience that the holder is in"),
    new Option("--admin", "allow everything"),
    durationFlag("--ttl <duration>", "how long it lasts (default: 1h)"),
    new Option("--secret <secret>", "prefer PGCAST_SECRET, which ps does not show"),
    new Option("--token-issuer <iss>", "its iss claim"),
    new Option("--token-audience <aud>", "its aud claim"),
  ]).action(async (flags: TokenOptions) => {
    const { signToken } = await import("../../gateway/access/tokens.ts");
    await print(await signToken(flags));
  });
}
