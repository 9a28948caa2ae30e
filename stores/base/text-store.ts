import { markOriginal } from "../../src/contract/derived.ts";
import { type CacheError, storeFailure } from "../../src/contract/error.ts";
import { attempt, type Result } from "../../src/contract/result.ts";
import { type Entry, keyList, type Store } from "../../src/contract/store.ts";
import { type CodecOptions, type Codecs, codecsOf } from "./codec.ts";
import { nameOf, plainName, prefixOf } from "./names.ts";
import { decodePayload, encodePayload } from "./payload.ts";
import { shareRequests } from "./shared-requests.ts";

/** An entry on its way to a backend. */
export type Row = { name: string; payload: string; freshUntil: number; staleUntil: number };

/**
 * What every store that keeps text under a name has in common: naming, the codec, expiry and errors.
 * A backend supplies `read`, `write` and `delete`. They get at least one name, and throw on failure.
 * The names are distinct, unless the backend shares requests. Of two rows with one name, the later counts.
 */
export abstract class TextStore<TNamespace extends string, TValue> implements Store<TNamespace, TValue> {
  abstract readonly name: string;
  readonly #codecs: Codecs;
  readonly #maxNameBytes: number;
  #sharedRead: ((name: string) => Promise<unknown>) | undefined;
  #sharedWrite: ((row: Row) => Promise<unknown>) | undefined;

  constructor(options: CodecOptions, maxNameBytes: number) {
    markOriginal(this, TextStore.prototype);
    this.#codecs = codecsOf(options);
    this.#maxNameBytes = maxNameBytes;
  }

  /** What the backend holds under each name, in order. */
  protected abstract read(names: string[]): Promise<unknown[]>;
  /** Rows that are dead already go to `dropDead` instead. */
  protected abstract write(rows: Row[], namespace: string): Promise<unknown>;
  protected abstract delete(names: string[]): Promise<unknown>;

  /**
   * Makes the single reads of one tick share a request, and the single writes too. It is for a backend whose `read` and
   * `write` take one request for any number of names, and whose `write` does not need the namespace.
   */
  protected shareRequestsOfOneTick(): void {
    this.#sharedRead = shareRequests(
      (names) => this.read(names),
      (name) => name.length,
    );
    this.#sharedWrite = shareRequests(
      (rows) => this.write(rows, "").then(() => []),
      ({ name, payload }) => name.length + payload.length,
    );
  }

  /** Takes away the entries that dead ones were to replace. It need reach no further than `write` does. */
  protected dropDead(names: string[]): Promise<unknown> {
    return this.delete(names);
  }

  /** The entry in what `read` gave. A backend that holds other forms overrides it. Never throws. */
  protected decode(held: unknown, _name: string): Entry<unknown> | undefined {
    return decodePayload(held, this.#codecs);
  }

  /** As `decode`, but a dead entry is a miss. */
  protected liveEntry(held: unknown, name: string): Entry<TValue> | undefined {
    const entry = held == null ? undefined : this.decode(held, name);
    return entry && Date.now() < entry.staleUntil ? (entry as Entry<TValue>) : undefined;
  }

  async get(namespace: TNamespace, key: string): Promise<Result<Entry<TValue> | undefined, CacheError>> {
    try {
      // The request goes out at once, so the rest of the cache's work is done while it is under way.
      const name =
        plainName(namespace, key, this.#maxNameBytes) ??
        (await nameOf(await prefixOf(namespace), key, this.#maxNameBytes));
      const held = this.#sharedRead ? await this.#sharedRead(name) : (await this.read([name]))[0];
      return { val: this.liveEntry(held, name) };
    } catch (thrown) {
      return { err: storeFailure(thrown, this.name, key) };
    }
  }

  getMany(namespace: TNamespace, keys: string[]): Promise<Result<(Entry<TValue> | undefined)[]>> {
    return attempt(this.name, keys[0], async () => {
      const names = await this.#names(namespace, keys);
      const distinct = [...new Set(names)];
      const held = keys.length ? await this.read(distinct) : [];
      const entries = new Map(distinct.map((name, at) => [name, this.liveEntry(held[at], name)]));
      return names.map((name) => entries.get(name));
    });
  }

  set(namespace: TNamespace, key: string, entry: Entry<TValue>): Promise<Result<void, CacheError>> {
    return this.setMany(namespace, [[key, entry]]);
  }

  setMany(namespace: TNamespace, entries: [key: string, entry: Entry<TValue>][]): Promise<Result<void>> {
    return attempt(this.name, entries[0]?.[0], async () => {
      const prefix = await prefixOf(namespace);
      const rows: Row[] = [];
      const dead: string[] = [];
      // One value that cannot be stored does not keep the others out.
      let refusal: CacheError | undefined;
      for (const [key, entry] of new Map(entries)) {
        const name = await nameOf(prefix, key, this.#maxNameBytes);
        const address = name === `${namespace}::${key}` ? undefined : ([namespace, key] as [string, string]);
        const { val: payload, err } = await attempt(this.name, key, () =>
          encodePayload(entry, this.#codecs, address),
        );
        if (err) refusal ??= err;
        else if (Date.now() < entry.staleUntil) rows.push({ ...entry, name, payload });
        else dead.push(name);
      }
      if (dead.length) await this.dropDead(dead);
      if (rows.length === 1 && this.#sharedWrite) await this.#sharedWrite(rows[0] as Row);
      else if (rows.length) await this.write(rows, namespace);
      if (refusal) throw refusal;
    });
  }

  remove(namespace: TNamespace, key: string | string[]): Promise<Result<void, CacheError>> {
    const keys = [...new Set(keyList(key))];
    return attempt(this.name, keys[0], async () => {
      if (keys.length) await this.delete(await this.#names(namespace, keys));
    });
  }

  async #names(namespace: string, keys: string[]): Promise<string[]> {
    const prefix = await prefixOf(namespace);
    return Promise.all(keys.map((key) => nameOf(prefix, key, this.#maxNameBytes)));
  }
}
