/**
 * A `fetch` for a client that notes its streams. `shape(text, stream)` may delay what a real gateway sent,
 * or throw to cut the connection; it is given one frame at a time.
 */
export function watchNetwork(shape) {
  const streams = [];

  async function* frames(body, stream) {
    let unfinished = "";
    for await (const text of body.pipeThrough(new TextDecoderStream())) {
      const parts = (unfinished + text).split("\n\n");
      unfinished = parts.pop();
      for (const frame of parts) {
        await shape(frame, stream);
        yield new TextEncoder().encode(`${frame}\n\n`);
      }
    }
  }

  return {
    streams,
    /** The patterns of each stream that the client has not let go of. */
    open: () => streams.filter(({ signal }) => !signal.aborted).map(({ query }) => query.getAll("topic")),
    async fetch(url, init) {
      const { pathname, searchParams: query } = new URL(url);
      if (init.method || !pathname.endsWith("/events")) return fetch(url, init);
      const stream = { query, signal: init.signal, index: streams.length };
      streams.push(stream);
      const response = await fetch(url, init);
      return shape && response.ok
        ? new Response(ReadableStream.from(frames(response.body, stream)), response)
        : response;
    },
  };
}
