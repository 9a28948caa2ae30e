import type { CacheError as UnkeyError } from "@unkey/cache";
import type { Result } from "@unkey/error";
import { type CacheError, Namespace, TieredStore } from "cairn-cache";
import { withCircuitBreaker } from "cairn-cache/middleware";
import type { Entry, Store } from "cairn-cache/stores";
import { expectTypeOf } from "vitest";

declare class Custom implements Store<string, number> {
  name: string;
  get(namespace: string, key: string): Promise<Result<Entry<number> | undefined, UnkeyError>>;
  set(namespace: string, key: string, entry: Entry<number>): Promise<Result<void, UnkeyError>>;
  remove(namespace: string, key: string | string[]): Promise<Result<void, UnkeyError>>;
  clear(): void;
}

declare class Clashing extends Custom {
  private list: string[];
  identity: string;
  getMany(keys: string[]): number[];
}

declare const clashing: Clashing;
const ctx = { waitUntil() {} };
new Namespace<number>(ctx, { stores: [clashing, new TieredStore(ctx, [clashing])] });
const wrapped = withCircuitBreaker().wrap(clashing);
expectTypeOf(wrapped).toEqualTypeOf<Store<string, number>>();
expectTypeOf((await wrapped.get("user", "a")).err).toEqualTypeOf<CacheError | undefined>();
expectTypeOf((await wrapped.clear?.("user"))?.err).toEqualTypeOf<CacheError | undefined>();
