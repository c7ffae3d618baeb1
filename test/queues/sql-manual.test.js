import { readFileSync } from "node:fs";
import postgres from "postgres";
import { expect, onTestFinished, test } from "vitest";
import { freshBus } from "../support/gateway.js";
import { openTransaction } from "../support/transactions.js";

const MANUAL = readFileSync(new URL("../../docs/sql.md", import.meta.url), "utf8");

test("the manual's samples run, and its functions and views are as the database has them", async () => {
  const { adminUrl } = await freshBus({ maintenance: false });
  const admin = postgres(adminUrl, { max: 1, onnotice() {} });
  onTestFinished(() => admin.end());
  // Rolled back, since a sample creates a role.
  const { tx } = await openTransaction(admin);
  for (const [, sample] of MANUAL.matchAll(/```sql\n(.*?)```/gs)) await tx.unsafe(sample);
  expect(await tx`select from pgcast.log where topic = 'orders.1.insert'`).toHaveLength(1);

  const functions = await tx`
    select proname || '(' || coalesce(array_to_string(proargnames, ', '), '') || ')' as signature
    from pg_proc
    where pronamespace = 'pgcast'::regnamespace and prosecdef`;
  const documented = [...MANUAL.matchAll(/`(\w+\([\w, ]*\))`/g)].map(([, signature]) => signature);
  expect(documented.length).toBeGreaterThan(20);
  expect(functions.map(({ signature }) => signature)).toEqual(expect.arrayContaining(documented));

  const views = await tx`
    select table_name as name, string_agg(column_name, ', ' order by ordinal_position) as columns
    from information_schema.columns
    where table_schema = 'pgcast' and table_name = any ('{messages,archived_messages,dead_letters,queue_bindings,queue_stats}')
    group by 1`;
  expect(views).toHaveLength(5);
  for (const { name, columns } of views) expect(MANUAL).toMatch(new RegExp(`\`${name}\`.*\\| \`${columns}\` \\|`));
});
