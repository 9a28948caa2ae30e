import { ALLOWED_LAG } from "./assumptions.ts";

/** What the origin gives for a key. */
export interface Row {
  key: string;
  /** How often the key had changed when it was read. */
  version: number;
}

/** The source of truth. It also knows when a cache was told of each change, and so which reads are late. */
export class Origin {
  /** For each key, the time at which the removal that followed each change had ended. */
  readonly #removals = new Map<string, number[]>();

  read(key: string): Row {
    return { key, version: this.#removals.get(key)?.length ?? 0 };
  }

  /** Changes a key. Gives the function to call when the cache's removal has ended. */
  change(key: string): (now: number) => void {
    const removals = this.#removals.get(key) ?? [];
    this.#removals.set(key, removals);
    const index = removals.push(Infinity) - 1;
    return (now) => {
      removals[index] = now;
    };
  }

  isLate({ key, version }: Row, readBeganAt: number): boolean {
    const sinceLoad = this.#removals.get(key)?.slice(version) ?? [];
    return sinceLoad.some((removedAt) => readBeganAt - removedAt > ALLOWED_LAG);
  }
}
