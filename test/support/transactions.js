import { onTestFinished } from "vitest";

/** Begins a transaction that stays open until `commit()`, `rollback()`, `end(statement)` or the end of the test. */
export async function openTransaction(sql, mode = "") {
  const tx = await sql.reserve();
  await tx.unsafe(`begin ${mode}`);
  let ended;
  const end = (statement) => {
    ended ??= tx.unsafe(statement).finally(() => tx.release());
    return ended;
  };
  onTestFinished(() => end("rollback").catch(() => {}));
  return { tx, end, commit: () => end("commit"), rollback: () => end("rollback") };
}
