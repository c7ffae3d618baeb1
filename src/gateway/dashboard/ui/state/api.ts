import { Endpoint, problemOf } from "../../../../client/endpoint.ts";
import { type Client, type ClientOptions, createClient } from "../../../../client/index.ts";

/** The gateway's root, wherever it is mounted: the bundle is served from dashboard/ under it. */
export const BASE = new URL("..", import.meta.url).href;

const READ_TIMEOUT_MS = 30_000;
/** A purge takes as long as the queue is deep. */
const WRITE_TIMEOUT_MS = 600_000;

/** A path or fragment with each value escaped. */
export function path(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

/** The gateway, as one token sees it. The token travels only in a header. */
export class Api {
  readonly token: string | undefined;
  readonly #endpoint: Endpoint;

  constructor(token: string | undefined) {
    this.token = token;
    this.#endpoint = new Endpoint({ url: BASE, token });
  }

  /** A client for one stream. Its owner ends the stream in a hidden tab, so that coming back replays no backlog. */
  client(listeners: Pick<ClientOptions, "onState" | "onGap" | "onError">): Client {
    return createClient({ url: BASE, token: this.token, pauseAfter: false, ...listeners });
  }

  /** An answer as text, for those that hold payloads, whose numbers must keep their digits. */
  text(route: string): Promise<string> {
    return this.#request(route, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) });
  }

  async get<T>(route: string): Promise<T> {
    return JSON.parse(await this.text(route));
  }

  /** `body` is a value, or JSON text. */
  async send<T>(method: string, route: string, body?: object | string): Promise<T> {
    const init = {
      method,
      headers: { "content-type": "application/json" },
      body: typeof body === "string" ? body : JSON.stringify(body),
      signal: AbortSignal.timeout(WRITE_TIMEOUT_MS),
    };
    return JSON.parse(await this.#request(route, init));
  }

  async #request(route: string, init: RequestInit & { signal: AbortSignal }): Promise<string> {
    const response = await this.#endpoint.request(route, init);
    if (!response.ok) throw await problemOf(response);
    return response.text();
  }
}
