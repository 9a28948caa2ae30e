import { fnv1a } from "../contract/hash.ts";
import type { StoredResponse } from "./stored.ts";
import type { Visit } from "./visit.ts";

// The responses for one URL have `maxVariants` places, which bounds them without an index to keep up.
// Place 0 is for the first response, since only it can tell what the URL varies on. The others are a
// hash table by variant. A place is only where to look: each response is matched by its own `vary`.

/** How many of the hashed places a variant may be in. When others hold them all, it takes the last. */
const MAX_PROBES = 4;

/** The response in place 0, so that other variants need not read it. */
type VaryNote = Pick<StoredResponse, "vary" | "variant">;

/** One of the places where the response to a request may be. */
export class Place {
  readonly generation: string;
  /** The query as it is in the key. */
  readonly query: string;
  /** How many places come before it in the search. */
  readonly probe: number;
  readonly key: string;
  readonly #visit: Visit;
  readonly #noteKey: string;

  constructor(visit: Visit, generation: string, query: string, probe = 0, variant = "") {
    const { path, base, site } = visit;
    const index = probe && 1 + ((fnv1a(variant) + probe) % (site.rules.maxVariants - 1));
    this.generation = generation;
    this.query = query;
    this.probe = probe;
    this.key = `${path} ${generation} ${index} ${base}${query}`;
    this.#visit = visit;
    this.#noteKey = `v${path} ${base}${query}`;
  }

  get isLast(): boolean {
    return this.probe >= Math.min(MAX_PROBES, this.#visit.site.rules.maxVariants - 1);
  }

  /** What place 0 was last seen to hold, if it varies. */
  get first(): VaryNote | undefined {
    return this.#visit.site.notes.get(this.#noteKey);
  }

  /** Where to look next for this variant. */
  next(variant: string): Place {
    return new Place(this.#visit, this.generation, this.query, this.probe + 1, variant);
  }

  /** Notes what this place holds. */
  holds({ vary, variant }: StoredResponse): void {
    const { notes } = this.#visit.site;
    if (!this.probe && vary) notes.set<VaryNote>(this.#noteKey, { vary, variant });
    else if (JSON.stringify(vary) !== JSON.stringify(this.first?.vary)) notes.delete(this.#noteKey);
  }
}
