// A process for a test to kill or freeze. It sequences and, if there is a queue "jobs", works it in transactions.
import postgres from "postgres";
import { connect } from "../../dist/index.js";

const [url, isolation] = process.argv.slice(2);
// On a pool with another default than READ COMMITTED, each statement has a BEGIN and a COMMIT to be caught between.
const bus = await connect(
  isolation ? { sql: postgres(url, { connection: { default_transaction_isolation: isolation } }) } : { url },
);
if ((await bus.queues()).length > 0) {
  await bus.work("jobs", (_, { tx }) => tx`insert into effects values ('victim')`, { transactional: true });
}
