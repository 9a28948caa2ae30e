import { storeFailure } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import type { Listed } from "../../src/contract/store.ts";
import { prefixOf } from "./names.ts";
import { addressOf } from "./payload.ts";
import { TextStore } from "./text-store.ts";

/** A `TextStore` whose backend can tell its names, which gives it `list` and `clear`. */
export abstract class ListableStore<TNamespace extends string, TValue> extends TextStore<TNamespace, TValue> {
  /** Pages of the names that start with `prefix`. A name may come twice, and a page may be empty. */
  protected abstract scan(prefix: string): AsyncIterable<string[]>;

  /** Deletes every name that starts with `prefix`. A backend that can do so in one step overrides it. */
  protected async deletePrefix(prefix: string): Promise<void> {
    for await (const names of this.scan(prefix)) if (names.length) await this.delete([...new Set(names)]);
  }

  /** The payload in what `read` gave, for a backend that gives more than the payload. */
  protected payloadOf(held: unknown): unknown {
    return held;
  }

  clear(namespace: TNamespace): Promise<Result<void>> {
    return attempt(this.name, "", async () => this.deletePrefix(await prefixOf(namespace)));
  }

  async *list(only?: TNamespace): AsyncIterable<Listed<TValue>> {
    const seen = new Set<string>();
    try {
      for await (const page of this.scan(only === undefined ? "" : await prefixOf(only))) {
        const names = page.filter((name) => !seen.has(name) && seen.add(name));
        const held = names.length ? await this.read(names) : [];
        for (const [at, name] of names.entries()) {
          const entry = this.liveEntry(held[at], name);
          const [namespace = "", key] = (entry && addressOf(name, this.payloadOf(held[at]))) || [];
          if (entry && key !== undefined) yield { namespace, key, entry };
        }
      }
    } catch (thrown) {
      throw storeFailure(thrown, this.name);
    }
  }
}
