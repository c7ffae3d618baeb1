import { useEffect, useState } from "preact/hooks";
import { count, day, rate, timestamp } from "../../format.ts";
import { Empty, Failure } from "../../parts/layout.tsx";
import { path } from "../../state/api.ts";
import { useSession } from "../../state/session.ts";
import { bounded, olderRows, type Row, useFeed } from "./feed.ts";
import { Rows } from "./rows.tsx";
import { Welcome } from "./welcome.tsx";

interface Props {
  pattern: string;
  schema: string;
  /** Shows history up to the end of this second, in milliseconds since 1970. NaN follows the stream. */
  until: number;
  selected: Row | undefined;
  onSelect(row: Row | undefined): void;
}

/** A list that stands still. `next` is where the older events go on, or null if there are none. */
interface Held {
  rows: Row[];
  next: number | null;
  received: number;
}

/** The events that match a pattern: following the stream, or held still and paged back through the log. */
export function Tail({ pattern, schema, until, selected, onSelect }: Props) {
  const { api } = useSession();
  const past = !Number.isNaN(until);
  const feed = useFeed(api, past ? undefined : pattern);
  const [held, setHeld] = useState<Held | undefined>(
    past ? { rows: [], next: (until + 1000) * 1000 - 1, received: 0 } : undefined,
  );
  const [error, setError] = useState<unknown>();
  const rows = held?.rows ?? feed.rows;
  const oldest = rows.at(-1);
  const still = (): Held => held ?? { rows, next: oldest ? oldest.id - 1 : null, received: feed.received };

  async function loadOlder(): Promise<void> {
    const from = still();
    if (from.next === null) return;
    setHeld(from);
    try {
      const page = await olderRows(api, pattern, from.next);
      const kept = bounded([...from.rows, ...page.rows].reverse()).reverse();
      setHeld((now) => (now === from ? { ...from, rows: kept, next: page.next } : now));
      setError(undefined);
    } catch (thrown) {
      setError(thrown);
    }
  }
  useEffect(() => {
    if (past) void loadOlder();
  }, []);

  const missed = held ? feed.received - held.received : 0;
  const settled = held ? held.next === null : feed.caughtUp;
  return (
    <section class="panel tail" aria-label="Tail">
      <header>
        <span class={`status ${held || feed.error ? "held" : feed.caughtUp ? "live" : ""}`}>
          {past ? `Up to ${timestamp(until).slice(0, -4)}` : held ? "Paused" : feed.error ? "Stopped" : "Following"}
        </span>
        <span class="dim">{held ? missed > 0 && `${count(missed)} newer` : `${rate(feed.rate)} events/s`}</span>
        <div class="controls">
          {past ? (
            <a href={path`#/events?topic=${pattern}`}>Follow live</a>
          ) : (
            <button type="button" onClick={() => setHeld(held ? undefined : still())}>
              {held ? "Resume" : "Pause"}
            </button>
          )}
        </div>
      </header>
      <Failure error={error ?? feed.error} />
      {rows.length === 0 &&
        settled &&
        (pattern === "#" && !past ? <Welcome schema={schema} /> : <Empty>No event in the log matches.</Empty>)}
      {(rows.length > 0 || (held && !settled)) && (
        <Rows
          rows={rows}
          selected={selected}
          following={!held}
          onHold={() => setHeld(still())}
          onSelect={(row) => {
            setHeld(still());
            onSelect(row);
          }}
        >
          <footer>
            {held?.next === null ? (
              <span class="dim">The log holds nothing older{oldest && ` than this, of ${day(oldest.id / 1000)}`}.</span>
            ) : (
              <button type="button" class="quiet" onClick={loadOlder}>
                Load older
              </button>
            )}
          </footer>
        </Rows>
      )}
    </section>
  );
}
