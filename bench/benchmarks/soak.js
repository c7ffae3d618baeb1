import { besidePlainTable } from "../queues/fork.js";

export default {
  title: "The long run",
  method: `1,000 messages a second flow through each queue, read and acked one at a time by 8 loops. Both queues run at once,
    in separate databases of one Postgres, with autovacuum left to itself. Size counts every table and index. A read's
    time is the median over the first or the last tenth of the run.`,
  order: 160,
  long: true,
  sizes: {
    full: { minutes: 10, perSecond: 1000, concurrency: 8, points: 60 },
    tiny: { minutes: 0.01, perSecond: 100, concurrency: 2, points: 3 },
  },
  metrics: {
    rate: "messages/s",
    peak: "MiB at the peak",
    end: "MiB at the end",
    earlyRead: "ms a read, early",
    lateRead: "ms a read, late",
  },
  contenders: besidePlainTable((queue, size) => queue.soak(size)),
};
