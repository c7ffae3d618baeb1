import { useEffect, useRef } from "preact/hooks";
import { useVisible } from "./poll.ts";
import { useSession } from "./session.ts";

/** Calls `hint` at each event that matches, so that a page reads again as soon as there is news. Its poll covers a lost stream. */
export function useHints(pattern: string | undefined, hint: () => void): void {
  const { api } = useSession();
  const visible = useVisible();
  const latest = useRef(hint);
  latest.current = hint;
  useEffect(() => {
    if (pattern === undefined || !visible) return;
    const tell = () => latest.current();
    // Going live is a hint too: something may have happened between the first read and the stream's start.
    const client = api.client({ onGap: tell, onError: tell, onState: (state) => state === "live" && tell() });
    client.subscribe(pattern, tell);
    return () => client.close();
  }, [api, pattern, visible]);
}
