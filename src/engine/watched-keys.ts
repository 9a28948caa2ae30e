import type { KeyState } from "./key-state.ts";
import type { BoundNamespace } from "./namespace.ts";
import { isTierBehind } from "./tiers/write-in-turn.ts";

/** Watches some keys for a tool that writes old entries, such as `restore`, and must not overwrite newer ones. */
export class WatchedKeys {
  readonly #ns: BoundNamespace;
  readonly #watched = new Map<string, { state: KeyState; writeCount: number; wasBusy: boolean }>();

  /** No key may come twice. The watch must be ended with `stop`. */
  constructor(ns: BoundNamespace, keys: string[]) {
    this.#ns = ns;
    for (const key of keys) {
      const state = ns.isolate.keys.hold(ns.id, key, Date.now());
      this.#watched.set(key, { state, writeCount: state.writeCount, wasBusy: this.#isBusy(state) });
    }
  }

  /** Whether this isolate has neither loaded, written nor removed the key since the watch began. */
  isUntouched(key: string): boolean {
    const watched = this.#watched.get(key);
    if (!watched || watched.wasBusy) return false;
    return watched.state.writeCount === watched.writeCount && !this.#isBusy(watched.state);
  }

  stop(): void {
    for (const { state } of this.#watched.values()) this.#ns.isolate.keys.release(state);
  }

  #isBusy(state: KeyState): boolean {
    return !!state.loadFlight || this.#ns.stores.some((_, tier) => isTierBehind(this.#ns, state, tier));
  }
}
