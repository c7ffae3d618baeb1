import { flatOut } from "./pace.js";

/**
 * An application that commits an order together with an event about it, over `clients` connections. Each way is one
 * statement, so that round trips through the load generator do not drown the difference between them.
 */
export async function openOrders(trial, clients) {
  const sql = trial.pool(clients);
  await sql`create table orders (id bigint generated always as identity primary key, data jsonb not null)`;
  await sql`create table outbox (id bigint generated always as identity primary key, topic text not null, data jsonb not null)`;
  await flatOut({ workers: clients, count: clients }, () => sql`select pg_sleep(0.01)`);
  return {
    publish: (json) => sql`
      with placed as (insert into orders (data) values (${json}::text::jsonb))
      select pgcast.publish('orders', ${json}::text::jsonb)`,
    notify: (json) => sql`
      with placed as (insert into orders (data) values (${json}::text::jsonb))
      select pg_notify('orders', ${json})`,
    outbox: (json) => sql`
      with placed as (insert into orders (data) values (${json}::text::jsonb)),
           kept as (insert into outbox (topic, data) values ('orders', ${json}::text::jsonb))
      select pg_notify('orders', ${json})`,
  };
}
