// Where a call stands among a run's steps: alone, or as one item of a list.
import { checkInteger, checkLabel, invalidOption } from "../model/options.ts";
import type { StepIdentity } from "./execution/step.ts";

export type Place = Pick<StepIdentity, "name" | "label" | "total">;

/** Runs `work` on the items, `concurrency` at a time, and starts no more once one has failed. */
export async function forEach<Item, Result>(
  name: string,
  items: readonly Item[],
  concurrency: number,
  work: (place: Place, item: Item, index: number) => Promise<Result>,
): Promise<Result[]> {
  const { label } = alone(name);
  if (!Array.isArray(items)) throw invalidOption(`The items of "${label}"`, items, "an array");
  const total = items.length;
  const results = new Array<Result>(total);
  let next = 0;
  async function lane(): Promise<void> {
    try {
      for (let index = next++; index < total; index = next++) {
        results[index] = await work({ name: `${label}[${index}]`, label, total }, items[index] as Item, index);
      }
    } finally {
      next = total;
    }
  }
  await Promise.all(Array.from({ length: Math.min(checkInteger(concurrency, "concurrency", 1), total) }, lane));
  return results;
}

export function alone(name: string): Place {
  return { name: checkLabel(name, "A step's name"), label: name };
}
