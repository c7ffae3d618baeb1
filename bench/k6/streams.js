// Holds streams while publishing to them: k6 run -e CLIENTS=500 -e RATE=10 bench/k6/streams.js
// Needs a k6 with the xk6-sse extension.

import { check, sleep } from "k6";
import execution from "k6/execution";
import { Counter, Trend } from "k6/metrics";
import sse from "k6/x/sse";
import { headers, publishEvent, seconds, topic, url } from "./gateway.js";

const clients = Number(__ENV.CLIENTS ?? 500);
const rate = Number(__ENV.RATE ?? 10);
const events = rate * seconds;
const maxDuration = `${seconds * 2 + 30}s`;

const deliveries = new Counter("deliveries");
const delay = new Trend("delivery_delay", true);

/** @type {import("k6/options").Options} */
export const options = {
  scenarios: {
    hold: { executor: "per-vu-iterations", exec: "hold", vus: clients, iterations: 1, maxDuration },
    publish: {
      executor: "shared-iterations",
      exec: "publish",
      vus: 1,
      iterations: events,
      startTime: "5s",
      maxDuration,
    },
  },
  thresholds: {
    checks: ["rate==1"],
    deliveries: [`count==${clients * events}`],
    delivery_delay: ["p(50)<100", "p(99)<1000"],
  },
};

export function publish() {
  publishEvent(execution.scenario.iterationInTest);
  sleep(1 / rate);
}

export function hold() {
  let received = 0;
  let inOrder = true;
  const response = sse.open(`${url}/events?topic=${encodeURIComponent(topic)}`, { headers }, (client) => {
    client.on("event", (event) => {
      if (event.name.startsWith("pgcast:") || !event.data) return;
      const { n, sentAt } = JSON.parse(event.data).data;
      delay.add(Date.now() - sentAt);
      deliveries.add(1);
      if (n !== received) inOrder = false;
      if (++received === events) client.close();
    });
    client.on("error", () => client.close());
  });
  check(response, {
    "the stream opens": (answer) => answer?.status === 200,
    "every event arrives once, in order": () => inOrder && received === events,
  });
}
