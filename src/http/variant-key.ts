import { fnv1a } from "../contract/hash.ts";
import type { RequestState } from "./request-state.ts";
import type { StoredResponse } from "./stored.ts";

// The responses for one URL have `maxVariants` keys, which bounds them without an index to keep up.
// Key 0 is for the first response, since only it can tell what the URL varies on. The others are a
// hash table by variant. A key is only where to look: each response is matched by its own `vary`.

/** How many of the hashed keys a variant may be in. When others hold them all, it takes the last. */
const MAX_PROBES = 4;

/** The response in key 0, so that other variants need not read it. */
type VaryHint = Pick<StoredResponse, "vary" | "variant">;

/** One of the keys where the response to a request may be. */
export class VariantKey {
  readonly generation: string;
  /** The query as it is in the key. */
  readonly query: string;
  /** How many keys come before it in the search. */
  readonly probe: number;
  readonly key: string;
  readonly #state: RequestState;
  readonly #hintKey: string;

  constructor(state: RequestState, generation: string, query: string, probe = 0, variant = "") {
    const { path, base, cache } = state;
    const index = probe && 1 + ((fnv1a(variant) + probe) % (cache.rules.maxVariants - 1));
    this.generation = generation;
    this.query = query;
    this.probe = probe;
    this.key = `${path} ${generation} ${index} ${base}${query}`;
    this.#state = state;
    this.#hintKey = `v${path} ${base}${query}`;
  }

  get isLast(): boolean {
    return this.probe >= Math.min(MAX_PROBES, this.#state.cache.rules.maxVariants - 1);
  }

  /** What key 0 was last seen to hold, if it varies. */
  get first(): VaryHint | undefined {
    return this.#state.cache.hints.get(this.#hintKey);
  }

  /** Where to look next for this variant. */
  next(variant: string): VariantKey {
    return new VariantKey(this.#state, this.generation, this.query, this.probe + 1, variant);
  }

  /** Remembers what this key holds. */
  holds({ vary, variant }: StoredResponse): void {
    const { hints } = this.#state.cache;
    if (!this.probe && vary) hints.set<VaryHint>(this.#hintKey, { vary, variant });
    else if (JSON.stringify(vary) !== JSON.stringify(this.first?.vary)) hints.delete(this.#hintKey);
  }
}
