import { expectTypeOf } from "vitest";
import type { InputOf, MatchingOf, PresenceChange, TopicOf, Topics } from "../../src/model/topic-types.ts";
import type { Chat, Created, Notice, Shipped, topics } from "./topics.ts";

type T = typeof topics;
type Data<Pattern extends string> = MatchingOf<T, Pattern>["data"];
type Everything = Created | Shipped | Chat | Notice | string;

expectTypeOf<TopicOf<T>>().toEqualTypeOf<
  "orders.created" | "orders.eu.shipped" | `chat.${string}.message` | "audit" | `audit.${string}`
>();

expectTypeOf<InputOf<T, "orders.created">>().toEqualTypeOf<{ total: number; currency?: string | undefined }>();
expectTypeOf<InputOf<T, "chat.lobby.message">>().toEqualTypeOf<Chat>();
expectTypeOf<InputOf<T, "chat.admin.message">>().toEqualTypeOf<Notice>();
expectTypeOf<InputOf<T, `chat.room${number}.message`>>().toEqualTypeOf<Chat>();
expectTypeOf<InputOf<Omit<T, "chat.admin.message">, `chat.${string}.message`>>().toEqualTypeOf<Chat>();
expectTypeOf<InputOf<T, "audit">>().toEqualTypeOf<string>();
expectTypeOf<InputOf<T, "audit.a.b">>().toEqualTypeOf<string>();
expectTypeOf<InputOf<T, "nothing">>().toBeNever();

expectTypeOf<MatchingOf<T, "orders.created">>().toEqualTypeOf<{ topic: "orders.created"; data: Created }>();
expectTypeOf<Data<"orders.*">>().toEqualTypeOf<Created>();
expectTypeOf<Data<"orders.#">>().toEqualTypeOf<Created | Shipped>();
expectTypeOf<Data<"orders.**">>().toEqualTypeOf<Created | Shipped>();
expectTypeOf<Data<"orders.#.created.#">>().toEqualTypeOf<Created>();
expectTypeOf<Data<"#.shipped">>().toEqualTypeOf<Shipped | string>();
expectTypeOf<Data<"*">>().toEqualTypeOf<string>();
expectTypeOf<Data<"chat.lobby.#">>().toEqualTypeOf<Chat>();
expectTypeOf<Data<`chat.${string}.*`>>().toEqualTypeOf<Chat | Notice>();
expectTypeOf<Data<"orders.created" | "chat.lobby.*">>().toEqualTypeOf<Created | Chat>();
expectTypeOf<Data<"#">>().toEqualTypeOf<Everything>();
expectTypeOf<Data<string>>().toEqualTypeOf<Everything>();
expectTypeOf<Data<"orders">>().toBeNever();
expectTypeOf<Data<"$presence.#" | "orders.*">>().toEqualTypeOf<PresenceChange | Created>();
expectTypeOf<MatchingOf<Topics, `$presence.${string}.*`>["data"]>().toEqualTypeOf<PresenceChange>();
expectTypeOf<MatchingOf<T, "$workflow.#">>().toEqualTypeOf<{ topic: string; data: unknown }>();

expectTypeOf<TopicOf<Topics>>().toBeString();
expectTypeOf<InputOf<Topics, "a">>().toBeUnknown();
expectTypeOf<MatchingOf<Topics, "a.#">>().toEqualTypeOf<{ topic: string; data: unknown }>();
