import type { StandardSchemaV1 } from "@standard-schema/spec";

/**
 * An application's topics: each key is a topic or a pattern, each value a schema from zod or any Standard Schema library.
 *
 * @example
 * const topics = {
 *   "orders.created": z.object({ total: z.number() }),
 *   "chat.*.message": z.object({ text: z.string() }),
 * } satisfies Topics;
 */
export type Topics = Readonly<Record<string, StandardSchemaV1>>;

/** The topics that may be published. A key with wildcards becomes a template, as `chat.${string}.message`. */
export type TopicOf<T extends Topics> = string extends keyof T ? string : Template<Words<keyof T & string>>;

/** The data that publishing `Topic` takes. Its own key decides if it has one; otherwise every key that matches it. */
export type InputOf<T extends Topics, Topic extends string> = string extends keyof T
  ? unknown
  : Topic extends string
    ? InputOfAll<T, KeysFor<T, Topic>>
    : never;

/** The union of `{ topic, data }` for the declared topics that `Pattern` can match, with data as the schema returns it. */
export type MatchingOf<T extends Topics, Pattern extends string> = Pattern extends `$presence.${string}`
  ? { topic: `$presence.${string}.${PresenceChange["type"]}`; data: PresenceChange }
  : string extends keyof T
    ? Undeclared
    : Pattern extends `$${string}`
      ? Undeclared
      : Declared<T, KeysFor<T, Pattern>>;

/** The data of `$presence.<topic>.join` and `$presence.<topic>.leave`. */
export interface PresenceChange {
  /** A member's first connection is a join; a leave follows their last, after the grace period. */
  type: "join" | "leave";
  /** The topic that they joined or left. */
  topic: string;
  /** The `sub` of whoever came or went. */
  member: string;
}

type Undeclared = { topic: string; data: unknown };

type Declared<T extends Topics, Key> = Key extends keyof T & string
  ? { topic: Template<Words<Key>>; data: StandardSchemaV1.InferOutput<T[Key]> }
  : never;

/** Inferring from a parameter position turns the union of inputs into their intersection. */
type InputOfAll<T extends Topics, Key> = [Key] extends [never]
  ? never
  : (Key extends keyof T ? (data: StandardSchemaV1.InferInput<T[Key]>) => void : never) extends (data: infer I) => void
    ? I
    : never;

type KeysFor<T extends Topics, Pattern extends string> = string extends Pattern
  ? keyof T
  : Pattern extends `${string}${"*" | "#"}${string}`
    ? Overlapping<keyof T, Pattern>
    : Pattern extends keyof T
      ? Pattern
      : Overlapping<keyof T, Pattern>;

type Overlapping<Key, Pattern extends string> = Key extends string
  ? true extends Overlap<Words<Key>, Words<Pattern>>
    ? Key
    : never
  : never;

type Words<Text extends string> = Text extends `${infer Word}.${infer Rest}`
  ? [Word extends "**" ? "#" : Word, ...Words<Rest>]
  : [Text extends "**" ? "#" : Text];

/** Includes `true` when some topic matches both lists of words. A `#` takes no word, or takes one and stays. */
type Overlap<A, B> = A extends ["#", ...infer RestA]
  ? Overlap<RestA, B> | (B extends [unknown, ...infer RestB] ? Overlap<A, RestB> : false)
  : B extends ["#", ...unknown[]]
    ? Overlap<B, A>
    : [A, B] extends [[infer WordA, ...infer RestA], [infer WordB, ...infer RestB]]
      ? true extends SameWord<WordA, WordB> | SameWord<WordB, WordA>
        ? Overlap<RestA, RestB>
        : false
      : [A, B] extends [[], []]
        ? true
        : false;

type SameWord<A, B> = A extends "*" | B ? true : false;

type Template<List, Before extends string = ""> = List extends [infer Word extends string, ...infer Rest]
  ?
      | Template<Rest, `${Before}.${Word extends "*" | "#" ? string : Word}`>
      | (Word extends "#" ? Template<Rest, Before> : never)
  : Before extends `.${infer Topic}`
    ? Topic
    : never;
