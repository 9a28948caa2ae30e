import { attempt } from "../../src/contract/result.ts";
import type { Codec } from "../../stores/base/codec.ts";
import { ListableStore } from "../../stores/base/listable-store.ts";
import type { Row } from "../../stores/base/text-store.ts";

/** The smallest backend under the shared store code: payloads by name in a `Map`, open to the test. */
export class MapStore extends ListableStore<string, unknown> {
  readonly name = "map";
  readonly identity: Map<string, string>;

  constructor(held = new Map<string, string>(), codec?: Codec | Codec[]) {
    super({ codec }, 200);
    this.identity = held;
  }

  protected async read(names: string[]) {
    return names.map((name) => this.identity.get(name));
  }

  protected async write(rows: Row[]) {
    for (const { name, payload } of rows) this.identity.set(name, payload);
  }

  protected async delete(names: string[]) {
    for (const name of names) this.identity.delete(name);
  }

  protected async *scan(prefix: string) {
    yield [...this.identity.keys()].filter((name) => name.startsWith(prefix));
  }

  prune() {
    return attempt(this.name, "", async () => {
      const dead = [...this.identity.keys()].filter((name) => !this.liveEntry(this.identity.get(name), name));
      await this.delete(dead);
      return dead.length;
    });
  }
}

/** The conformance options of a `MapStore`. */
export function mapStoreOptions() {
  const held = new Map<string, string>();
  const refusing = new Proxy(held, {
    get() {
      throw new Error("The backend is down");
    },
  });
  return {
    held,
    create: () => new MapStore(held),
    damage(namespace: string, key: string, spoil: (held: string) => string) {
      const name = `${namespace}::${key}`;
      held.set(name, spoil(held.get(name) as string));
    },
    broken: () => new MapStore(refusing),
  };
}
