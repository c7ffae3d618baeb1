/** Under npm one Ctrl-C arrives twice: from the terminal, and passed on. */
const ECHO_MS = 1000;

/** Aborts on SIGINT or SIGTERM. A later one ends the process at once. */
export function stopOnSignal(): AbortController {
  const stopping = new AbortController();
  let firstAt: number | undefined;
  for (const name of ["SIGINT", "SIGTERM"]) {
    process.on(name, () => {
      firstAt ??= performance.now();
      if (performance.now() - firstAt > ECHO_MS) process.exit(1);
      stopping.abort(name);
    });
  }
  return stopping;
}

export function untilAborted(signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) resolve();
    else signal.addEventListener("abort", () => resolve());
  });
}
