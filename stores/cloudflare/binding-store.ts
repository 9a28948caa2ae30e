import { chunks } from "../../src/contract/chunks.ts";
import { failure } from "../../src/contract/error.ts";
import type { CodecOptions } from "../base/codec.ts";
import { ListableStore } from "../base/listable-store.ts";
import { settle } from "../base/settle.ts";
import type { Row } from "../base/text-store.ts";

/** What sets KV and R2 apart, besides their calls. */
export interface Limits {
  nameBytes: number;
  namesPerDelete: number;
  /** Matches the error for a second write to one key within a second. */
  tooSoon: RegExp;
  /** Matches other errors that are worth one more try. */
  passing?: RegExp;
}

const RETRY_DELAY_MS = 1050;
/** A call that took longer to fail is not repeated: it would end after the default `storeTimeout` of 2 s. */
const RETRY_CUTOFF_MS = 500;

/** For each binding, the rows on their way that nothing in this isolate has replaced or removed since. */
const rowsUnderWay = new WeakMap<object, Map<string, symbol>>();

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
    const underWay = this.#underWay();
    return settle(
      rows.map(async (row) => {
        const { name } = row;
        // Not the row itself: a request that dies never reaches `finally`, and would leak its payload.
        const ticket = Symbol();
        const isLatest = () => underWay.get(name) === ticket;
        underWay.set(name, ticket);
        try {
          await this.#retrying(() => this.put(row), isLatest);
        } finally {
          if (isLatest()) underWay.delete(name);
        }
      }),
    );
  }

  protected delete(names: string[]): Promise<unknown> {
    const underWay = this.#underWay();
    for (const name of names) underWay.delete(name);
    // A late delete can only cause a miss, so it is always repeated.
    return settle(
      chunks(names, this.#limits.namesPerDelete).map((batch) => this.#retrying(() => this.erase(batch))),
    );
  }

  protected override deletePrefix(prefix: string): Promise<void> {
    const underWay = this.#underWay();
    for (const name of underWay.keys()) if (name.startsWith(prefix)) underWay.delete(name);
    return super.deletePrefix(prefix);
  }

  #underWay(): Map<string, symbol> {
    const underWay = rowsUnderWay.get(this.identity) ?? new Map();
    rowsUnderWay.set(this.identity, underWay);
    return underWay;
  }

  /** Makes a call, and once more a second later if it was refused for now and is still wanted. */
  async #retrying(call: () => Promise<unknown>, isWanted = () => true): Promise<unknown> {
    const { tooSoon, passing } = this.#limits;
    const cutoff = Date.now() + RETRY_CUTOFF_MS;
    for (let isFirst = true; ; isFirst = false) {
      try {
        return await call();
      } catch (thrown) {
        const isTooSoon = tooSoon.test(`${thrown}`);
        if (isFirst && Date.now() <= cutoff && (isTooSoon || passing?.test(`${thrown}`))) {
          await new Promise((resolve) => setTimeout(resolve, RETRY_DELAY_MS));
          if (isWanted()) continue;
        }
        throw isTooSoon
          ? failure("overloaded", `The ${this.name} store takes one write a second to a key`, "", "", thrown)
          : thrown;
      }
    }
  }
}
