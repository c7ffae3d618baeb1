import { useEffect, useMemo, useState } from "preact/hooks";

/** The database's time, kept ticking between readings. The browser's own clock may be wrong. */
export function useNow(reading: number): number {
  const offset = useMemo(() => reading - Date.now(), [reading]);
  const [, tick] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => tick((count) => count + 1), 1000);
    return () => clearInterval(timer);
  }, [offset]);
  return Date.now() + offset;
}
