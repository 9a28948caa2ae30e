import type { Store } from "../contract/store.ts";

/** How the suite gets at the store under test. */
export interface StoreConformanceOptions {
  /** Gives the store, for each check. The backend may be the same every time, and need not be empty. */
  create(): Store | Promise<Store>;
  /**
   * Replaces the text that the backend holds for a key by `spoil(thatText)`, behind the store's back.
   * The key is short and plain. Without it, damaged payloads are not checked.
   */
  damage?: ((namespace: string, key: string, spoil: (held: string) => string) => unknown) | undefined;
  /** Gives the store over a backend whose every call fails. Without it, outages are not checked. */
  broken?: (() => Store | Promise<Store>) | undefined;
  /** How many keys a bulk check uses. Set it above the backend's batch and page sizes. Default: 120. */
  bulkSize?: number | undefined;
  /** True for a store that drops every write by design: each read must then be a miss. */
  keepsNothing?: boolean | undefined;
}
