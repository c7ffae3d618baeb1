// What an application's declared topics make of the bus's events, batches and handlers.
import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { NewEvent } from "./bus/publish.ts";
import type { Handler } from "./bus/worker/options.ts";
import type { RawJson } from "./model/data.ts";
import type { Event } from "./model/event.ts";
import type { Message } from "./model/message.ts";
import type { MatchingOf, TopicOf, Topics } from "./model/topic-types.ts";

type Typed = { topic: string; data: unknown };
type ToEvent<M> = M extends Typed ? Event<M["data"], M["topic"]> : never;
type ToMessage<M> = M extends Typed ? Message<M["data"], M["topic"]> : never;

/** The events that a pattern yields: with declared topics, a union that `topic` narrows. */
export type EventOf<T extends Topics, Pattern extends string> = ToEvent<MatchingOf<T, Pattern>>;

/** One event of `bus.publishBatch`: with declared topics, a topic that a key matches and the data of that key. */
export type NewEventOf<T extends Topics> = string extends keyof T
  ? NewEvent
  : { [Key in keyof T]: NewEvent<StandardSchemaV1.InferInput<T[Key]> | RawJson, TopicOf<Pick<T, Key>>> }[keyof T];

/** Handlers by topic pattern. The first that matches wins; "#" takes the rest, with or without a topic. */
export type Handlers<T extends Topics, Patterns extends string, Transactional extends boolean = false> = {
  [Pattern in Patterns]: Handler<
    Pattern extends "#" | "**" ? Message : ToMessage<MatchingOf<T, Pattern>>,
    Transactional
  >;
};
