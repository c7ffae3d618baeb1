import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { clock } from "../../format.ts";
import type { Row } from "./feed.ts";

/** As in events.css. */
const ROW_HEIGHT = 28;
const SPARE_ROWS = 4;
const PREVIEW = 160;

interface Props {
  rows: Row[];
  selected: Row | undefined;
  /** Whether the list is following the stream, and so belongs at its top. */
  following: boolean;
  onSelect(row: Row): void;
  /** The user has begun to read: a press, or a scroll away from the top. */
  onHold(): void;
  children: ComponentChildren;
}

/** A list of any length, of which only the rows in view exist. */
export function Rows({ rows, selected, following, onSelect, onHold, children }: Props) {
  const frame = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const [height, setHeight] = useState(0);
  useLayoutEffect(() => {
    const resizes = new ResizeObserver(([entry]) => setHeight(entry?.contentRect.height ?? 0));
    resizes.observe(frame.current as HTMLDivElement);
    return () => resizes.disconnect();
  }, []);
  // Past the bound, loading older rows drops the newest.
  const newest = following ? undefined : rows[0]?.id;
  const before = useRef(rows);
  useLayoutEffect(() => {
    const dropped = before.current.findIndex(({ id }) => id === newest);
    if (following) frame.current?.scrollTo(0, 0);
    else if (dropped > 0) frame.current?.scrollTo(0, top - dropped * ROW_HEIGHT);
  }, [following, newest]);
  useLayoutEffect(() => {
    before.current = rows;
  });

  const first = Math.max(0, Math.floor(top / ROW_HEIGHT) - SPARE_ROWS);
  const shown = rows.slice(first, first + Math.ceil(height / ROW_HEIGHT) + 2 * SPARE_ROWS);

  function move(event: KeyboardEvent): void {
    const page = Math.floor(height / ROW_HEIGHT);
    const steps = { ArrowDown: 1, j: 1, ArrowUp: -1, k: -1, PageDown: page, PageUp: -page, End: 1e9, Home: -1e9 };
    const step = steps[event.key as keyof typeof steps];
    if (!step || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const index = Math.max(0, Math.min(rows.length - 1, rows.findIndex(({ id }) => id === selected?.id) + step));
    const row = rows[index];
    if (row) onSelect(row);
    frame.current?.scrollTo(0, Math.min(Math.max(top, (index + 1) * ROW_HEIGHT - height), index * ROW_HEIGHT));
  }

  function scrolled(): void {
    const to = frame.current?.scrollTop ?? 0;
    setTop(to);
    if (to > 0) onHold();
  }

  return (
    <div class="rows" ref={frame} onScroll={scrolled} tabIndex={-1}>
      <div
        role="listbox"
        aria-label="Events, newest first"
        aria-activedescendant={
          selected && shown.some(({ id }) => id === selected.id) ? `event-${selected.id}` : undefined
        }
        tabIndex={0}
        onKeyDown={move}
        onPointerDown={onHold}
        style={{ height: `${rows.length * ROW_HEIGHT}px`, paddingTop: `${first * ROW_HEIGHT}px` }}
      >
        {shown.map((row, index) => (
          // biome-ignore lint/a11y/useKeyWithClickEvents lint/a11y/useFocusableInteractive: the list has the focus and the keys
          <div
            // By place, so that a flood rewrites the text of a few elements and makes none.
            key={first + index}
            id={`event-${row.id}`}
            role="option"
            aria-selected={row.id === selected?.id}
            onClick={() => onSelect(row)}
          >
            <time>{clock(row.id / 1000, true)}</time>
            <b>{row.topic}</b>
            <span>{row.json.slice(0, PREVIEW)}</span>
          </div>
        ))}
      </div>
      {children}
    </div>
  );
}
