import { PgcastError, quote } from "../../model/errors.ts";
import type { StoredStep } from "./journal.ts";

/** Every step of a run is in memory while the run is replayed. */
const MAX_STEPS = 100_000;

/** Matches the calls of one pass over a workflow's function to what is stored, by name. */
export class StepNames {
  readonly #stored: Map<string, StoredStep>;
  readonly #names = new Set<string>();

  constructor(steps: StoredStep[]) {
    this.#stored = new Map(steps.map((step) => [step.name, step]));
  }

  /** Claims a name for a call of the function, and returns what is stored under it. */
  claim(name: string, kind: StoredStep["kind"]): StoredStep | undefined {
    const stored = this.#stored.get(name);
    if (this.#names.has(name)) {
      throw new PgcastError(
        "invalid_name",
        `The step name ${quote(name)} is used twice in one run. Give each step its own; in a loop, add the index.`,
      );
    }
    if (stored && stored.kind !== kind) {
      throw new PgcastError(
        "invalid_name",
        `The ${kind} ${quote(name)} is stored as a ${stored.kind}, so the code has changed under this run. Give it a new name.`,
      );
    }
    if (this.#names.size === MAX_STEPS) {
      throw new PgcastError(
        "too_large",
        `${quote(name)} is past the ${MAX_STEPS} steps that a run may have. Move some to child workflows.`,
      );
    }
    this.#names.add(name);
    this.#stored.delete(name);
    return stored;
  }
}
