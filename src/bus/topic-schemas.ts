import { isDeepStrictEqual } from "node:util";
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { isRawJson } from "../model/data.ts";
import { PgcastError, quote } from "../model/errors.ts";
import { parseJson } from "../model/json-text.ts";
import { invalidOption } from "../model/options.ts";
import { checkPattern, matches } from "../model/pattern.ts";
import type { Topics } from "../model/topic-types.ts";

/** The schemas that an application declared for its topics. */
export class TopicSchemas {
  readonly #byPattern = new Map<string, StandardSchemaV1>();

  constructor(topics: Topics) {
    for (const [pattern, schema] of Object.entries(topics)) {
      if (typeof schema?.["~standard"]?.validate !== "function") {
        throw invalidOption(`topics[${quote(pattern)}]`, schema, "a zod schema or another Standard Schema");
      }
      this.#byPattern.set(checkPattern(pattern), schema);
    }
  }

  /** Returns the data as the topic's own schema gives it back, or else each schema whose pattern matches, in turn. */
  async apply(topic: string, data: unknown): Promise<unknown> {
    const given = isRawJson(data) ? parseJson(data.text, "data") : data;
    let value = given;
    for (const schema of this.#schemasFor(topic)) {
      const result = await schema["~standard"].validate(value);
      if (result.issues) {
        const issues = result.issues.slice(0, 5).map(describe).join("; ");
        throw new PgcastError("invalid_data", `The data does not fit the schema of ${quote(topic)}: ${issues}.`);
      }
      value = result.value;
    }
    // Text that the schema left alone keeps its digits.
    return isRawJson(data) && isDeepStrictEqual(value, given) ? data : value;
  }

  #schemasFor(topic: string): StandardSchemaV1[] {
    const own = this.#byPattern.get(topic);
    const schemas = own ? [own] : [...this.#byPattern].filter(([pattern]) => matches(pattern, topic)).map(([, s]) => s);
    if (schemas.length > 0) return schemas;
    throw new PgcastError("invalid_topic", `${quote(topic)} is not declared. Check its spelling, or add it to topics.`);
  }
}

function describe({ path = [], message }: StandardSchemaV1.Issue): string {
  const place = path.map((step) => String(typeof step === "object" ? step.key : step)).join(".");
  return place ? `${place}: ${message}` : message;
}
