import { PgcastError } from "../model/errors.ts";
import type { InputOf, TopicOf, Topics } from "../model/topic-types.ts";
import { Endpoint, type EndpointOptions, problemOf } from "./endpoint.ts";
import type { ClientEvent } from "./event.ts";
import { type ClientState, Multiplexer } from "./multiplexer.ts";
import { followPage } from "./page.ts";
import { callbackSink, type Gap, guarded, IteratorSink, type Sink } from "./sinks.ts";
import { type SubscribeOptions, Subscriber, type Subscription } from "./subscriber.ts";

/** How to reach a gateway, and who hears how that is going. */
export interface ClientOptions extends EndpointOptions {
  /**
   * Milliseconds that a tab stays hidden before it gives up its connection, or `false` for never. Default 5000.
   * A paused tab gets nothing until it is shown, and is not present. One that never pauses keeps one of the six
   * connections that a browser allows a site over HTTP/1.1.
   */
  pauseAfter?: number | false;
  /** Closes the client. */
  signal?: AbortSignal;
  /** Called when the state changes. While `reconnecting`, also with each new reason for it. */
  onState?: (state: ClientState, error?: PgcastError) => void;
  /** Called for each subscription that may have missed events and has no `onGap` of its own. */
  onGap?: (gap: Gap) => void;
  /** Called for refused subscriptions and callbacks that throw. Default `console.error`. */
  onError?: (error: unknown) => void;
}

/** What may go with a published event. */
export interface PublishOptions {
  /** Strings that travel beside the data. Default none. */
  headers?: Record<string, string>;
  /** Makes a retry safe: the same key on the same topic within 24 hours publishes nothing. Default none. */
  key?: string;
  /** Only connections of these `user:<sub>` or token audiences get the event. Default everyone who may subscribe. */
  audience?: readonly string[];
  /** Queues bound to the topic hand out a group's messages in order. Default none. */
  group?: string;
  /** Gives up waiting; the event may still be published. Default: after 30 seconds. */
  signal?: AbortSignal;
}

/** A client of one gateway. */
export interface Client<T extends Topics = Topics> {
  /** What it is doing now. `onState` hears of each change. */
  readonly state: ClientState;
  /** Calls `onEvent` with each event that matches, once and in order. It is not awaited. */
  subscribe<Pattern extends string>(
    patterns: Pattern | readonly Pattern[],
    onEvent: (event: ClientEvent<T, Pattern>) => unknown,
    options?: SubscribeOptions,
  ): Subscription;
  /** Gives the events that match to a `for await` loop, at the loop's own pace. Leaving the loop closes it. */
  subscribe<Pattern extends string>(
    patterns: Pattern | readonly Pattern[],
    options?: SubscribeOptions,
  ): Subscription & AsyncIterable<ClientEvent<T, Pattern>>;
  /** Publishes an event, and resolves once it is durable. A repeated `key` gives the first id, as a `duplicate`. */
  publish<Topic extends TopicOf<T>>(
    topic: Topic,
    data: InputOf<T, Topic>,
    options?: PublishOptions,
  ): Promise<{ id: number; duplicate: boolean }>;
  /** Closes every subscription and connection, for good. */
  close(): void;
}

const PATIENCE = 30_000;
const PAUSE_AFTER = 5000;

/**
 * Makes a client. It connects when it has a subscription, and from then on reconnects and resumes by itself.
 *
 * @example
 * const client = createClient<typeof topics>({ url: "/bus" });
 * client.subscribe("orders.#", (event) => show(event.data));
 */
export function createClient<T extends Topics = Topics>(options: ClientOptions): Client<T> {
  const endpoint = new Endpoint(options);
  const lifetime = new AbortController();
  const multiplexer = new Multiplexer(endpoint, (state, error) => {
    guarded(() => options.onState?.(state, error), options.onError);
  });

  function checkOpen(): void {
    if (lifetime.signal.aborted) throw new PgcastError("closed", "This client is closed. Create another.");
  }

  function subscribe(
    patterns: string | readonly string[],
    second?: SubscribeOptions | ((event: ClientEvent) => unknown),
    third?: SubscribeOptions,
  ): Subscription {
    checkOpen();
    const own = (typeof second === "function" ? third : second) ?? {};
    const listeners = { onGap: own.onGap ?? options.onGap, onError: own.onError ?? options.onError ?? console.error };
    const sink: Sink = typeof second === "function" ? callbackSink(second, listeners) : new IteratorSink(listeners);
    const member = new Subscriber(patterns, own, sink, endpoint.url);
    const close = () => multiplexer.remove(member);
    multiplexer.add(member);
    closeOn(own.signal, close, member.ended);
    const events = sink instanceof IteratorSink && sink.events(close);
    return {
      ready: member.ready,
      get cursor() {
        return member.handed;
      },
      close,
      ...(events && { [Symbol.asyncIterator]: () => events }),
    };
  }

  async function publish(topic: string, data: unknown, own: PublishOptions = {}): Promise<unknown> {
    checkOpen();
    const { signal = AbortSignal.timeout(PATIENCE), ...rest } = own;
    const body = JSON.stringify({ ...rest, topic, data });
    await multiplexer.started();
    const headers = { "content-type": "application/json" };
    const response = await endpoint.request("events", { method: "POST", headers, body, signal });
    if (!response.ok) throw await problemOf(response);
    const { ids, duplicates } = await response.json();
    return { id: ids[0], duplicate: duplicates.length > 0 };
  }

  function close(): void {
    lifetime.abort();
    multiplexer.close();
  }

  followPage(multiplexer, options.pauseAfter ?? PAUSE_AFTER, lifetime.signal);
  closeOn(options.signal, close, lifetime.signal);
  // Topics are types alone here: the gateway is what checks data against their schemas.
  return {
    get state() {
      return multiplexer.state;
    },
    subscribe,
    publish,
    close,
  } as Client<T>;
}

function closeOn(signal: AbortSignal | undefined, close: () => void, until: AbortSignal): void {
  if (signal?.aborted) close();
  else signal?.addEventListener("abort", close);
  until.addEventListener("abort", () => signal?.removeEventListener("abort", close));
}
