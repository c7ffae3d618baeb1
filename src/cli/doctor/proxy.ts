// Looks at a gateway from outside, as a browser would, through whatever stands in front of it.
import { EventSourceParserStream } from "eventsource-parser/stream";
import { formatDuration } from "../../model/duration.ts";
import { messageOf, quote } from "../../model/errors.ts";
import { fail, ok, type Verdict } from "./finding.ts";

/** The first word of the topics that the check uses. */
export const PROBE_ROOT = "$doctor";

const REQUEST_TIMEOUT_MS = 10_000;
const BUFFERING_FIX =
  'Turn off buffering and compression for text/event-stream. In nginx, let the X-Accel-Buffering header count or set "proxy_buffering off".';
const URL_FIX = "Check --url, with any path that the gateway is mounted under, and the proxy's route to the gateway.";

export interface Probe {
  url: string;
  token: string | undefined;
  patienceMs: number;
  /** Publishes on a topic through the database. Without it, only the start of a stream is checked. */
  publish: ((topic: string) => Promise<void>) | undefined;
}

/** An ordinary request, so that a gateway that is down is not taken for a proxy that buffers. */
export async function checkGateway({ url }: Probe): Promise<Verdict> {
  try {
    const response = await fetch(`${url}/readyz`, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
    const body = await response.json().catch(() => undefined);
    if (response.ok && body?.status === "ok") return ok(`The gateway at ${url} is ready.`);
    if (typeof body?.detail !== "string" || response.status === 404)
      return fail(`${url}/readyz answered ${response.status}, and not as a gateway does.`, URL_FIX);
    return fail(`The gateway answered ${response.status}: ${body.detail}`, "Read the gateway's log.");
  } catch (error) {
    return fail(`Cannot reach ${url} (${messageOf((error as Error).cause ?? error)}).`, URL_FIX);
  }
}

export async function checkProxy(probe: Probe): Promise<Verdict> {
  const { patienceMs, publish } = probe;
  const topic = `${PROBE_ROOT}.${crypto.randomUUID()}`;
  const over = new AbortController();
  const timer = setTimeout(() => over.abort(), patienceMs);
  let live = false;
  try {
    const response = await get(probe, `events?topic=${topic}`, over.signal);
    const type = response.headers.get("content-type") ?? "";
    if (!response.ok || !response.body || !type.startsWith("text/event-stream")) return await refusal(response);

    const frames = response.body.pipeThrough(new TextDecoderStream()).pipeThrough(new EventSourceParserStream());
    let publishedAt = 0;
    for await (const { event, data } of frames) {
      if (event === "pgcast:close")
        return fail(`The gateway closed the stream with ${quote(data)}.`, "Check its log and its connection limits.");
      if (!event) return ok(`An event came through in ${Math.round(performance.now() - publishedAt)} ms.`);
      if (event !== "pgcast:live") continue;
      if (!publish) return ok("A stream's first frames came through. With the database too, an event would be sent.");
      live = true;
      publishedAt = performance.now();
      timer.refresh();
      await publish(topic);
    }
    return fail("The stream ended early.", "Raise the proxy's timeouts, and let it stream responses.");
  } catch (error) {
    if (!over.signal.aborted) throw error;
    const within = `within ${formatDuration(patienceMs)}`;
    if (!live)
      return fail(`A proxy holds events back: a stream's first frames did not arrive ${within}.`, BUFFERING_FIX);
    if (await gatewayHas(probe, topic))
      return fail(`A proxy holds events back: the gateway has one that did not arrive ${within}.`, BUFFERING_FIX);
    return fail(
      "An event published in this database never reached the gateway.",
      "Give doctor and the gateway the same database and --schema.",
    );
  } finally {
    clearTimeout(timer);
    over.abort();
  }
}

/** Like a browser, `fetch` asks for compression, which is what makes many proxies buffer. */
function get({ url, token }: Probe, path: string, signal: AbortSignal): Promise<Response> {
  return fetch(`${url}/${path}`, { headers: token ? { authorization: `Bearer ${token}` } : {}, signal });
}

async function gatewayHas(probe: Probe, topic: string): Promise<boolean> {
  const response = await get(probe, `history?topic=${topic}`, AbortSignal.timeout(REQUEST_TIMEOUT_MS));
  return (await response.json()).events?.length > 0;
}

async function refusal(response: Response): Promise<Verdict> {
  const { status } = response;
  const body = await response.json().catch(() => undefined);
  if (status !== 401 && status !== 403) return fail(`/events answered ${status}, and not with a stream.`, URL_FIX);
  return fail(
    `A stream was refused with ${status}, so the proxy is unchecked. ${body?.detail ?? ""}`.trim(),
    `Set PGCAST_SECRET, or give --token one that may subscribe to "${PROBE_ROOT}.*". An application's authorize sees it as "Authorization: Bearer".`,
  );
}
