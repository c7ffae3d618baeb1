import { decodeJwt, exportJWK, exportSPKI, generateKeyPair, SignJWT } from "jose";
import { expect, onTestFinished, test, vi } from "vitest";
import { createGateway, signToken } from "../../src/gateway/index.ts";
import { runCli, startServe } from "../support/cli.js";
import { freshDatabase } from "../support/database.js";
import { freshBus, freshGateway } from "../support/gateway.js";
import { call, liveStream, openStream } from "../support/stream.js";
import { as, bearer, expectTurnedAway, listen, secret } from "./setup.js";

const admin = { pgcast: { admin: true } };
const bytes = (text) => new TextEncoder().encode(text);
const part = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const sign = (claims, key = bytes(secret), header = { alg: "HS256" }) =>
  new SignJWT(claims).setProtectedHeader(header).sign(key);
const statusWith = async (base, token) => (await call("GET", `${base}/cursor`, undefined, bearer(token))).status;

async function keyPair(alg, kid) {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  const jwk = { ...(await exportJWK(publicKey)), kid };
  return { publicKey, privateKey, jwk, sign: (claims) => sign(claims, privateKey, { alg, kid }) };
}

/** An identity provider whose `answer` can be replaced. */
async function startProvider(keys) {
  const provider = { requests: [], answer: (response) => response.end(JSON.stringify({ keys })) };
  provider.url = await listen((request, response) => provider.requests.push(request) && provider.answer(response));
  return provider;
}

test("malformed and wrongly signed tokens are refused", async () => {
  const [trusted, stranger] = [await keyPair("ES256", "k"), await keyPair("ES256", "k")];
  const provider = await startProvider([trusted.jwk]);
  const { base, bus } = await freshGateway({ secret, jwksUrl: provider.url });
  const good = await sign(admin);
  const [header, , signature] = (await sign({ pgcast: {} })).split(".");
  const now = Math.floor(Date.now() / 1000);
  const tokens = {
    "alg none": `${part({ alg: "none" })}.${part(admin)}.`,
    "alg None, with a signature": `${part({ alg: "None" })}.${part(admin)}.${signature}`,
    "no alg": `${part({})}.${part(admin)}.${signature}`,
    "no signature": good.replace(/[^.]+$/, ""),
    "changed claims": `${header}.${part(admin)}.${signature}`,
    "another secret": await sign(admin, bytes(`${secret}!`)),
    "another HMAC": await sign(admin, bytes(secret), { alg: "HS512" }),
    "the public key as a secret": await sign(admin, bytes(await exportSPKI(trusted.publicKey)), {
      alg: "HS256",
      kid: "k",
    }),
    "an HMAC under a key's name": `${part({ alg: "ES256", kid: "k" })}.${part(admin)}.${signature}`,
    "another key": await stranger.sign(admin),
    "a key of its own": await sign(admin, stranger.privateKey, { alg: "ES256", jwk: stranger.jwk }),
    "a key id that is no string": `${part({ alg: "ES256", kid: {} })}.${part(admin)}.${signature}`,
    "no token at all": "a.b.c",
    expired: await sign({ ...admin, exp: now - 1 }),
    "not yet valid": await sign({ ...admin, nbf: now + 600 }),
    "exp as text": await sign({ ...admin, exp: String(now + 600) }),
    "sub as a number": await sign({ ...admin, sub: 42 }),
    "sub with a NUL": await sign({ ...admin, sub: "a\0" }),
    "rights as text": await sign({ pgcast: "admin" }),
    "rights as a list": await sign({ pgcast: ["admin"] }),
    "rights as null": await sign({ pgcast: null }),
    "admin as text": await sign({ pgcast: { admin: "false" } }),
    "patterns as text": await sign({ pgcast: { subscribe: "#" } }),
    "a bad pattern": await sign({ pgcast: { subscribe: ["ord*"] } }),
    "an audience that is no string": await sign({ pgcast: { audience: [{}] } }),
  };
  for (const [name, token] of Object.entries(tokens)) {
    const { body, text } = await call("GET", `${base}/events?topic=a`, undefined, bearer(token));
    expect(body, name).toMatchObject({ status: 401, code: "unauthorized" });
    expect(text).not.toContain(token);
  }
  expect([await statusWith(base, good), await statusWith(base, await trusted.sign(admin))]).toEqual([200, 200]);
  const misplaced = bearer(await sign({ admin: true }));
  expect((await call("GET", `${base}/queues`, undefined, misplaced)).status).toBe(403);
  expect(bus.errors).toEqual([]);
});

test("a gateway with only a JWKS takes its keys, old and new, and holds tokens to its issuer and audience", async () => {
  const pairs = [
    await keyPair("RS256", "r"),
    await keyPair("EdDSA", "e"),
    await keyPair("ES256"),
    await keyPair("ES256"),
  ];
  const provider = await startProvider(pairs.map(({ jwk }) => jwk));
  const { base } = await freshGateway({ jwksUrl: provider.url, tokenIssuer: "login", tokenAudience: "bus" });
  const claims = { iss: "login", aud: "bus" };

  for (const pair of pairs) expect(await statusWith(base, await pair.sign(claims))).toBe(200);
  expect(provider.requests).toHaveLength(1);
  expect(await statusWith(base, await (await keyPair("ES256")).sign(claims))).toBe(401);
  expect(await statusWith(base, await sign(claims))).toBe(401);
  expect(await statusWith(base, await pairs[3].sign({ ...claims, iss: "other" }))).toBe(401);
  expect(await statusWith(base, await pairs[0].sign({ ...claims, aud: "other" }))).toBe(401);

  const added = await keyPair("ES256", "new");
  provider.answer = (response) => response.end(JSON.stringify({ keys: [added.jwk] }));
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 6000 });
  onTestFinished(() => vi.useRealTimers());
  expect(await statusWith(base, await added.sign(claims))).toBe(200);
  expect(await statusWith(base, await pairs[0].sign(claims))).toBe(401);
});

test("while the JWKS is down nothing is delivered and clients are told to retry", async () => {
  const pair = await keyPair("ES256", "k");
  const provider = await startProvider([pair.jwk]);
  const working = provider.answer;
  const { base, bus } = await freshGateway({ jwksUrl: provider.url });
  await bus.publish("a", 1);
  const headers = bearer(await pair.sign(admin));

  for (provider.answer of [
    (response) => response.destroy(),
    (response) => response.writeHead(500).end(),
    (response) => response.end("<html>"),
    (response) => response.end("{}"),
  ]) {
    await expectTurnedAway(await openStream(`${base}/events?topic=a&replay=all`, headers), "unavailable");
    const refused = await call("POST", `${base}/topics/a`, 2, headers);
    expect([refused.status, refused.headers.get("retry-after")]).toEqual([503, "1"]);
  }
  expect(bus.errors[0].doing).toBe("checking access");
  provider.answer = working;
  expect((await liveStream(`${base}/events?topic=a&replay=all`, headers)).data).toEqual([1]);
});

test("a stream ends when its token does, and what follows comes only after a renewal", async () => {
  const { base, bus } = await freshGateway({ secret });
  const headers = await as({ subscribe: ["a"], ttl: "3s" });
  const stream = await liveStream(`${base}/events?topic=a`, headers);

  expect(await stream.control("close")).toMatchObject({ reason: "expired" });
  expect(Date.now() / 1000).toBeGreaterThanOrEqual(decodeJwt(headers.authorization.slice(7)).exp);
  await bus.publish("a", "late");
  await expect.poll(() => stream.ended).toBe(true);

  const resume = { "last-event-id": String((await stream.control("live")).id) };
  const stale = await call("GET", `${base}/events?topic=a`, undefined, { ...headers, ...resume });
  const renewed = await liveStream(`${base}/events?topic=a`, { ...(await as({ subscribe: ["a"] })), ...resume });
  expect([stream.data, stale.body.detail, renewed.data]).toEqual([[], expect.stringContaining("expired"), ["late"]]);
});

test("a weak secret and a wrong setting are refused without being repeated", async () => {
  const { bus } = await freshBus();
  for (const weak of ["", "hunter2", "x".repeat(31)]) {
    expect(() => createGateway(bus, { secret: weak })).toThrow(/^The secret is shorter than 32 bytes/);
    await expect(signToken({ secret: weak })).rejects.toThrow(/^The secret is shorter than 32 bytes/);
  }
  expect(() => createGateway(bus, { jwksUrl: "user:hunter2@host" })).toThrow(/^The JWKS URL is malformed\. Write/);
  expect(() => createGateway(bus, { secret, authorize: () => null })).toThrow("not both");
  expect(() => createGateway(bus, { secrte: secret })).toThrow('no option "secrte"');
  await expect(signToken({ secret, subscribe: ["orders.>"] })).rejects.toMatchObject({ code: "invalid_pattern" });
});

test("pgcast token prints a token that a gateway with the same variable takes", async () => {
  const env = { PGCAST_SECRET: `${secret}\n` };
  vi.stubEnv("PGCAST_SECRET", env.PGCAST_SECRET);
  onTestFinished(() => vi.unstubAllEnvs());
  const { base } = await freshGateway();
  const [made, unset, bare] = await Promise.all([
    runCli(["token", "--sub", "ada", "--subscribe", "orders.#", "--subscribe", "a,b", "--ttl", "1h"], { env }),
    runCli(["token", "--admin"]),
    runCli(["token", "--ttl", "60"], { env }),
  ]);
  const token = made.stdout.trim();

  expect(decodeJwt(token)).toEqual({
    sub: "ada",
    exp: expect.closeTo(Date.now() / 1000 + 3600, -2.5),
    pgcast: { subscribe: ["orders.#", "a", "b"] },
  });
  await liveStream(`${base}/events?topic=orders.*&token=${token}`);
  expect(unset).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("Set PGCAST_SECRET") });
  expect(bare).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("--ttl") });
});

test("no token, secret or password reaches the log, at any level", async () => {
  const { url, sql } = await freshDatabase();
  const pair = await keyPair("ES256", "k");
  const provider = await startProvider([]);
  provider.answer = (response) => response.destroy();
  const jwksUrl = `${provider.url.replace("//", "//keys:jwks%40password@")}/?key=jwks-key`;
  const env = { DATABASE_URL: url, PGCAST_SECRET: secret, PGCAST_JWKS_URL: jwksUrl };
  const gateway = await startServe(["--log-level", "trace"], { env });
  const tokens = [await sign(admin), await sign({ exp: 1 }), await pair.sign(admin), "malformed-token"];
  async function useEach() {
    for (const token of tokens) {
      await call("POST", `${gateway.base}/topics/a?token=${token}`, 1);
      await call("GET", `${gateway.base}/history?topic=a`, undefined, bearer(token));
      await call("GET", `${gateway.base}/nowhere?token=${token}`, undefined, { cookie: `pgcast_token=${token}` });
      (await openStream(`${gateway.base}/events?topic=a&token=${token}`)).close();
    }
  }

  await useEach();
  await sql`alter table pgcast.log rename to mislaid`;
  await useEach();
  gateway.child.kill("SIGTERM");
  await gateway.exited;

  const log = gateway.stdout + gateway.stderr;
  expect(log).toMatch(/checking access failed.*answering a request failed/s);
  for (const text of [...tokens, secret, new URL(url).password, "jwks%40", "jwks@", "jwks-key"]) {
    expect(log).not.toContain(text);
  }
  expect(provider.requests[0].headers.authorization).toBe(`Basic ${btoa("keys:jwks@password")}`);
});
