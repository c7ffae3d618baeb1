export { type ErrorCode, PgcastError } from "../model/errors.ts";
export type { PresenceChange, Topics } from "../model/topic-types.ts";
export { type Client, type ClientOptions, createClient, type PublishOptions } from "./client.ts";
export type { ClientEvent } from "./event.ts";
export type { ClientState } from "./multiplexer.ts";
export type { Gap } from "./sinks.ts";
export type { SubscribeOptions, Subscription } from "./subscriber.ts";
