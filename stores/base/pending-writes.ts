import { sharedByCopies } from "../../src/contract/copies.ts";

/**
 * The writes of this isolate that are on their way to one backend. A write that failed waits before it is
 * repeated. If its key is written or removed during that wait, repeating it would bring an old value back.
 */
export class PendingWrites {
  /** The latest write of each name. It holds no payload, as a request that dies never deletes its own. */
  readonly #latest = new Map<string, symbol>();

  /** Runs a write of `names`, which can ask whether it is still the latest change to all of them. */
  async track<T>(names: string[], write: (isLatest: () => boolean) => Promise<T>): Promise<T> {
    const ticket = Symbol();
    const holdsTicket = (name: string) => this.#latest.get(name) === ticket;
    for (const name of names) this.#latest.set(name, ticket);
    try {
      return await write(() => names.every(holdsTicket));
    } finally {
      this.overrule(names.filter(holdsTicket));
    }
  }

  /** Keeps the writes of these names from being repeated. */
  overrule(names: string[]): void {
    for (const name of names) this.#latest.delete(name);
  }

  /** As `overrule`, for every name that starts with `prefix`. */
  overrulePrefix(prefix: string): void {
    this.overrule([...this.#latest.keys()].filter((name) => name.startsWith(prefix)));
  }
}

/** The pending writes to a binding. They outlive a store that is rebuilt for each request. */
export function pendingWritesTo(binding: object): PendingWrites {
  const all = sharedByCopies("pending-writes.1", () => new WeakMap<object, PendingWrites>());
  const pending = all.get(binding) ?? new PendingWrites();
  all.set(binding, pending);
  return pending;
}
