import { useEffect, useState } from "preact/hooks";
import { type Api, path } from "../../state/api.ts";
import { itemsWithJson } from "../../state/exact.ts";
import { useVisible } from "../../state/poll.ts";

const REPLAY = 100;
const MOST_EVENTS = 5000;
const MOST_CHARACTERS = 32_000_000;
/** However fast events come, the page changes at most this often. Faster could not be read. */
const REDRAW_MS = 100;
const RATE_MS = 2000;

export interface Row {
  id: number;
  topic: string;
  json: string;
  headers: Record<string, string>;
}

export interface Feed {
  /** Newest first. */
  rows: Row[];
  /** How many have come since the replay, and how many a second lately. */
  received: number;
  rate: number;
  caughtUp: boolean;
  error?: unknown;
}

const NOTHING: Feed = { rows: [], received: 0, rate: 0, caughtUp: false };

/** The newest events that match, live. Without a pattern, or in a hidden tab, no stream is open. */
export function useFeed(api: Api, pattern: string | undefined): Feed {
  const [state, setState] = useState({ pattern, feed: NOTHING });
  const visible = useVisible();

  useEffect(() => {
    if (pattern === undefined || !visible) return;
    let feed = NOTHING;
    let shown: Feed | undefined;
    let fresh: Row[] = [];
    let replayed = 0;
    let received = 0;
    let mark = { at: performance.now(), received };
    const client = api.client({
      // Only the newest are shown, so older ones that were trimmed are not missed.
      onGap() {},
      onError(error) {
        feed = { ...feed, error };
      },
      onState(to, error) {
        if (to === "live" || to === "reconnecting") feed = { ...feed, error, caughtUp: feed.caughtUp || to === "live" };
      },
    });
    function take({ id, topic, json, headers }: Row): void {
      if (feed.caughtUp || ++replayed > REPLAY) received++;
      if (fresh.push({ id, topic, json, headers }) >= 2 * MOST_EVENTS) fresh = fresh.slice(MOST_EVENTS);
    }
    client.subscribe(pattern, take, { replay: REPLAY });

    const timer = setInterval(() => {
      const now = performance.now();
      if (fresh.length > 0) feed = { ...feed, received, rows: bounded(fresh.reverse().concat(feed.rows)) };
      fresh = [];
      if (now - mark.at >= RATE_MS) {
        feed = { ...feed, rate: (1000 * (received - mark.received)) / (now - mark.at) };
        mark = { at: now, received };
      }
      if (feed !== shown && feed !== NOTHING) setState({ pattern, feed });
      shown = feed;
    }, REDRAW_MS);
    return () => {
      clearInterval(timer);
      client.close();
    };
  }, [api, pattern, visible]);

  return state.pattern === pattern ? state.feed : NOTHING;
}

/** A page of the events up to the id `until`, newest first, and where the page after it ends. */
export async function olderRows(
  api: Api,
  pattern: string,
  until: number,
): Promise<{ rows: Row[]; next: number | null }> {
  const text = await api.text(path`dashboard/events?topic=${pattern}&until=${until}`);
  const rows = itemsWithJson<Row>(text, "events").map(({ id, topic, json, headers }) => ({ id, topic, json, headers }));
  return { rows, next: JSON.parse(text).next };
}

/** The first rows, as many as memory may hold. */
export function bounded(rows: Row[]): Row[] {
  let characters = 0;
  const end = rows.findIndex(({ json }, index) => {
    characters += json.length;
    return index >= MOST_EVENTS || (index > 0 && characters > MOST_CHARACTERS);
  });
  return end < 0 ? rows : rows.slice(0, end);
}
