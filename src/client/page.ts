import type { Multiplexer } from "./multiplexer.ts";

/**
 * In a browser, pauses a tab that has been hidden for `delay`, and retries at once when it is shown or back online.
 * Over HTTP/1.1 all tabs of a site share six connections, so idle streams would starve its ordinary requests.
 */
export function followPage(multiplexer: Multiplexer, delay: number | false, signal: AbortSignal): void {
  const page: Document | undefined = globalThis.document;
  if (!page) return;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const follow = () => {
    clearTimeout(timer);
    if (!page.hidden) multiplexer.resume();
    else if (delay !== false) timer = setTimeout(() => multiplexer.pause(), delay);
  };
  page.addEventListener("visibilitychange", follow, { signal });
  page.defaultView?.addEventListener("online", () => multiplexer.retry(), { signal });
  signal.addEventListener("abort", () => clearTimeout(timer));
  follow();
}
