import { recognizeCopies } from "../src/contract/copies.ts";
import type { Result } from "../src/contract/result.ts";
import type { Entry, Listed, Store } from "../src/contract/store.ts";

/** A store that keeps nothing: every read misses and every write succeeds. It turns caching off. */
// biome-ignore lint/suspicious/noExplicitAny: a store without type arguments must fit any namespace
export class VoidStore<TNamespace extends string = string, TValue = any>
  implements Store<TNamespace, TValue>
{
  readonly name = "void";
  readonly isLocal = true;

  async get(_namespace: TNamespace, _key: string): Promise<Result<Entry<TValue> | undefined>> {
    return { val: undefined };
  }

  async getMany(_namespace: TNamespace, keys: string[]): Promise<Result<(Entry<TValue> | undefined)[]>> {
    return { val: keys.map(() => undefined) };
  }

  async set(_namespace: TNamespace, _key: string, _entry: Entry<TValue>): Promise<Result<void>> {
    return { val: undefined };
  }

  async setMany(_namespace: TNamespace, _entries: [string, Entry<TValue>][]): Promise<Result<void>> {
    return { val: undefined };
  }

  async remove(_namespace: TNamespace, _key: string | string[]): Promise<Result<void>> {
    return { val: undefined };
  }

  async clear(_namespace: TNamespace): Promise<Result<void>> {
    return { val: undefined };
  }

  async *list(_namespace?: TNamespace): AsyncIterable<Listed<TValue>> {}

  async prune(): Promise<Result<number>> {
    return { val: 0 };
  }
}

recognizeCopies(VoidStore, "VoidStore");
