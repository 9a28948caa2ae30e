import { fnv1a } from "../contract/hash.ts";
import type { RequestState } from "./request-state.ts";
import type { StoredResponse } from "./stored.ts";

// The responses for one URL have `maxVariants` numbered keys, which bounds them without an index that must be kept up.
// Key 0 is for the first response, since only a response can tell what the URL varies on. The other keys are a hash
// table by variant. A key is only a place to look: each response that is found is matched by its own `vary`.

/** How many of the hashed keys a variant may be in. When other variants hold them all, it evicts the last. */
const MAX_PROBES = 4;

/** What an isolate remembers of the response in key 0, so that requests for other variants need not read it. */
type FirstResponse = Pick<StoredResponse, "vary" | "variant">;

/** One of the keys where the response to a request may be. */
export class VariantKey {
  readonly key: string;
  readonly generation: string;
  /** The query as it is in the key. */
  readonly query: string;
  /** How many keys come before this one in the search. */
  readonly #probe: number;
  readonly #state: RequestState;
  readonly #hintKey: string;

  constructor(state: RequestState, generation: string, query: string, probe = 0, variant = "") {
    const { path, base, cache } = state;
    const hashedKeys = cache.rules.maxVariants - 1;
    const number = probe === 0 ? 0 : 1 + ((fnv1a(variant) + probe) % hashedKeys);
    this.key = `${path} ${generation} ${number} ${base}${query}`;
    this.generation = generation;
    this.query = query;
    this.#probe = probe;
    this.#state = state;
    this.#hintKey = `first ${path} ${base}${query}`;
  }

  get isFirst(): boolean {
    return this.#probe === 0;
  }

  get isLast(): boolean {
    return this.#probe >= Math.min(MAX_PROBES, this.#state.cache.rules.maxVariants - 1);
  }

  /** What key 0 was last seen to hold, if that response varies. */
  get firstResponse(): FirstResponse | undefined {
    return this.#state.cache.hints.get(this.#hintKey);
  }

  /** Where to look next for this variant. */
  next(variant: string): VariantKey {
    return new VariantKey(this.#state, this.generation, this.query, this.#probe + 1, variant);
  }

  /** Updates `firstResponse` from what this key holds. */
  rememberResponse({ vary, variant }: StoredResponse): void {
    const { hints } = this.#state.cache;
    if (this.isFirst && vary) {
      hints.set<FirstResponse>(this.#hintKey, { vary, variant });
      return;
    }
    const hasVaryChanged = JSON.stringify(vary) !== JSON.stringify(this.firstResponse?.vary);
    if (hasVaryChanged) hints.delete(this.#hintKey);
  }
}
