import type { HostLoad } from "../host-cache.ts";

/** A function that runs while the log moves on more often than this is too slow for its result to be stored. */
const MAX_POSITIONS = 1000;

/**
 * Where the log of changes stood at recent times. A `set` of `"use cache"` does not say which `get` it follows, if any,
 * but it does say when its function was called.
 */
export class PositionHistory {
  readonly #positions: { since: number; position: HostLoad["position"] }[] = [];

  note(position: HostLoad["position"], now: number): void {
    const last = this.#positions.at(-1)?.position;
    if (last && last.epoch === position.epoch && last.seq === position.seq) return;
    if (this.#positions.push({ since: now, position }) > MAX_POSITIONS) this.#positions.shift();
  }

  /** The latest position that was known at `time`. */
  at(time: number): HostLoad["position"] | undefined {
    return this.#positions.findLast(({ since }) => since <= time)?.position;
  }
}
