import { useEffect, useRef, useState } from "preact/hooks";
import { sleep, Wakeup } from "../../../../model/wakeup.ts";

/** A slow answer makes the next wait this many times as long, so that an open page never keeps a database busy. */
const REST = 4;
const LONGEST_REST_MS = 15_000;

export interface Polled<T> {
  /** The last answer, kept through errors. */
  value: T | undefined;
  error: unknown;
  /** Asks again now. */
  refresh(): void;
  /** Asks again as soon as the database has had its rest. */
  hint(): void;
}

export function useVisible(): boolean {
  const [visible, setVisible] = useState(!document.hidden);
  useEffect(() => {
    const follow = () => setVisible(!document.hidden);
    document.addEventListener("visibilitychange", follow);
    return () => document.removeEventListener("visibilitychange", follow);
  }, []);
  return visible;
}

/** Calls `load` every `interval` milliseconds while the tab is shown. Another `subject` starts afresh. */
export function usePoll<T>(subject: unknown, interval: number, load: (last?: T) => Promise<T>): Polled<T> {
  const [answer, setAnswer] = useState<{ subject: unknown; value?: T; error?: unknown }>();
  const [round, setRound] = useState(0);
  const visible = useVisible();
  const current = answer?.subject === subject ? answer : undefined;
  const wakeup = useRef<Wakeup>(undefined);
  const latest = useRef({ load, current });
  latest.current = { load, current };

  useEffect(() => {
    if (!visible) return;
    const stop = new AbortController();
    const own = new Wakeup();
    wakeup.current = own;
    void (async () => {
      let value = latest.current.current?.value;
      while (!stop.signal.aborted) {
        const startedAt = performance.now();
        let error: unknown;
        own.clear();
        try {
          value = await latest.current.load(value);
        } catch (thrown) {
          error = thrown;
        }
        if (stop.signal.aborted) return;
        setAnswer({ subject, value, error });
        const took = performance.now() - startedAt;
        await sleep(Math.min(Math.max(250, took * REST), LONGEST_REST_MS), stop.signal);
        await own.wait(Math.max(0, startedAt + interval - performance.now()), stop.signal);
      }
    })();
    return () => stop.abort();
  }, [subject, interval, visible, round]);

  return {
    value: current?.value,
    error: current?.error,
    refresh: () => setRound((count) => count + 1),
    hint: () => wakeup.current?.wake(),
  };
}
