import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type ConnectOptions, connect } from "../index.ts";
import type { Topics } from "../model/topic-types.ts";
import { TestBus } from "./test-bus.ts";

export type { DrainOptions, EventMatch, TestBus } from "./test-bus.ts";

/**
 * Makes a bus that starts empty and is thrown away by `close()`. With `url` or `sql` it lives in a schema of its own
 * there; with neither, in a temporary embedded Postgres, which takes about a second more. It never reads `DATABASE_URL`.
 *
 * @example
 * const test = await createTestBus();
 * await placeOrder(test.bus);
 * await test.expectEvent("orders.created", { where: { total: 42 } });
 * await test.close();
 */
export async function createTestBus<T extends Topics = Topics>(
  options: Omit<ConnectOptions<T>, "schema" | "dataDir" | "migrate"> = {},
): Promise<TestBus<T>> {
  if (options.url !== undefined || options.sql !== undefined) {
    const schema = `pgcast_test_${crypto.randomUUID().slice(0, 8)}`;
    const bus = await connect({ ...options, schema });
    bus.parts.beforeDisconnect = () => bus.parts.db.query(`drop schema "${schema}" cascade`);
    return new TestBus(bus);
  }
  const dataDir = await mkdtemp(join(tmpdir(), "pgcast-test-"));
  const remove = (): Promise<void> => rm(dataDir, { recursive: true, force: true, maxRetries: 5 });
  try {
    return new TestBus(await connect({ ...options, dataDir }), remove);
  } catch (error) {
    await remove();
    throw error;
  }
}
