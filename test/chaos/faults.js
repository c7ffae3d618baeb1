import { once } from "node:events";
import { connect } from "node:net";
import { pause, until } from "./waiting.js";

/**
 * Each fault does its harm and then takes the cause away; pgcast must do the rest. Faults of different kinds may overlap.
 * One that calls `progress` claims that everybody else carries on while it lasts.
 */
export const FAULTS = {
  process: {
    async "kill -9"({ world, random }) {
      const member = random.pick(world.members);
      await member.kill();
      await member.start();
    },

    async freeze({ world, random, progress }) {
      const member = random.pick(world.members);
      const atLeastMs = random.pick([0, 500, 2500, 12_000]);
      member.freeze();
      await Promise.all([progress(), pause(atLeastMs)]).finally(() => member.freeze(false));
    },
  },

  network: {
    async "cut connections"({ world, random }) {
      for (let times = random.between(1, 5); times > 0; times--) {
        random.pick(world.routes).each((proxy) => proxy.cut());
        await pause(random.between(0, 200));
      }
    },

    async "delay packets"({ world, random }) {
      const [route, delayMs] = [random.pick(world.routes), random.between(20, 300)];
      route.each((proxy) => proxy.delay(delayMs));
      await pause(random.between(500, 2000));
      route.each((proxy) => proxy.delay(0));
    },

    async partition({ world, random }) {
      const route = random.pick(world.routes);
      route.each((proxy) => proxy.blackhole());
      await pause(random.pick([500, 2000, 6000]));
      route.each((proxy) => proxy.blackhole(false));
    },

    async "drop connections silently"({ world, random }) {
      random.pick(world.routes).each((proxy) => proxy.forget());
    },

    async "lose the answer to a commit"({ world, random }) {
      // The text is part of a publish, and of nothing else that a client sends.
      const text = random.pick(['"key":"e', "commit"]);
      for (const route of world.routes) route.each((proxy) => proxy.loseAnswerTo(text));
      await pause(500);
    },
  },

  database: {
    async crash({ world, random }) {
      await world.primary.crash();
      await pause(random.between(0, 1500));
      await world.primary.start();
    },

    async restart({ world }) {
      await world.primary.stop();
      await world.primary.start();
    },

    async "terminate backends"({ world }) {
      await terminate(world.sql);
    },

    async "fail over"({ world }) {
      await world.failOver();
    },

    async "refuse writes"({ world, random }) {
      const readOnly = async (value) => {
        const statement = `alter database postgres set default_transaction_read_only = ${value}`;
        await until("a setting to change", () => world.sql.unsafe(statement));
      };
      await readOnly("on");
      await terminate(world.sql);
      await pause(random.between(500, 2000));
      await readOnly("off");
      // PgBouncer would keep its read-only connections for an hour.
      await terminate(world.sql);
    },
  },

  client: {
    async "hold a transaction open"({ publishers, progress }) {
      await publishers.holdOpen(progress);
    },

    async "stall a client"({ world, random, progress }) {
      const socket = connect(new URL(random.pick(world.gateways).base).port, "127.0.0.1").on("error", () => {});
      await once(socket, "connect").catch(() => {});
      socket.pause().write("GET /events?topic=**&replay=all HTTP/1.1\r\nHost: localhost\r\n\r\n");
      await progress().finally(() => socket.destroy());
    },
  },
};

/** An endless series of rounds, each one to three faults of different kinds. Every fault comes before any repeats. */
export function* schedule(random, only) {
  const all = Object.entries(FAULTS)
    .flatMap(([kind, faults]) => Object.entries(faults).map(([name, inject]) => ({ kind, name, inject })))
    .filter(({ name }) => !only || only.includes(name));
  for (let deck = []; ; ) {
    if (deck.length === 0) deck = random.shuffled(all);
    const round = [];
    for (let wanted = random.pick([1, 2, 2, 3]); wanted > 0; wanted--) {
      const at = deck.findIndex((fault) => round.every(({ kind }) => kind !== fault.kind));
      if (at >= 0) round.push(...deck.splice(at, 1));
    }
    yield round;
  }
}

function terminate(sql) {
  return until(
    "backends to end",
    () => sql`select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'pgcast'`,
  );
}
