import { chunks } from "../../src/contract/chunks.ts";
import { failure } from "../../src/contract/error.ts";
import type { CodecOptions } from "../base/codec.ts";
import { ListableStore } from "../base/listable-store.ts";
import { pendingWritesTo } from "../base/pending-writes.ts";
import { retrying } from "../base/retry.ts";
import { settle } from "../base/settle.ts";
import type { Row } from "../base/text-store.ts";

/** What sets KV and R2 apart, besides their calls. */
export interface Limits {
  nameBytes: number;
  namesPerDelete: number;
  /** Matches the error for a second write to one key within a second. */
  tooSoon: RegExp;
  /** Matches the errors that are worth one more try, `tooSoon` among them. */
  retryable: RegExp;
}

/** Over a second whatever the error was, because a write that seemed to fail may have landed. */
const WRITE_PAUSE_MS = 1050;
/** Short, because a caller is waiting. */
const READ_PAUSE_MS = 50;

/** What KV and R2 have in common: no bulk write, and one write a second to each key. */
export abstract class BindingStore<TNamespace extends string, TValue> extends ListableStore<
  TNamespace,
  TValue
> {
  /** The binding. */
  readonly identity: object;
  readonly #limits: Limits;

  constructor(options: CodecOptions, binding: object, limits: Limits) {
    super(options, limits.nameBytes);
    this.identity = binding;
    this.#limits = limits;
  }

  /** One write of the binding. */
  protected abstract put(row: Row): Promise<unknown>;
  /** One delete of the binding, of at most `namesPerDelete` names. */
  protected abstract erase(names: string[]): Promise<unknown>;

  protected write(rows: Row[]): Promise<unknown> {
    const pending = pendingWritesTo(this.identity);
    return settle(
      rows.map((row) =>
        pending.track([row.name], (isLatest) => this.retryingChange(() => this.put(row), isLatest)),
      ),
    );
  }

  protected delete(names: string[]): Promise<unknown> {
    pendingWritesTo(this.identity).overrule(names);
    // A late delete can only cause a miss, so it is always repeated.
    return settle(
      chunks(names, this.#limits.namesPerDelete).map((batch) => this.retryingChange(() => this.erase(batch))),
    );
  }

  protected override deletePrefix(prefix: string): Promise<void> {
    pendingWritesTo(this.identity).overrulePrefix(prefix);
    return super.deletePrefix(prefix);
  }

  /** Makes a call that only reads, and once more if it failed for a passing reason. */
  protected retryingRead<T>(call: () => Promise<T>): Promise<T> {
    return retrying({ errors: this.#limits.retryable, pauses: [READ_PAUSE_MS] }, call);
  }

  /** Makes a write or delete, and once more a second later if it was refused for now and is still wanted. */
  protected async retryingChange<T>(call: () => Promise<T>, isWanted?: () => boolean): Promise<T> {
    const { tooSoon, retryable } = this.#limits;
    try {
      return await retrying({ errors: retryable, pauses: [WRITE_PAUSE_MS] }, call, isWanted);
    } catch (thrown) {
      if (!tooSoon.test(`${thrown}`)) throw thrown;
      throw failure("overloaded", `The ${this.name} store takes one write a second to a key`, "", "", thrown);
    }
  }
}
