import type { CodecOptions } from "../../stores/base/codec.ts";
import { each } from "../../stores/base/each.ts";
import { labelled, nameOn, payloadFor } from "../../stores/base/label.ts";
import { ListableStore } from "../../stores/base/listable-store.ts";
import { isAlive } from "../../stores/base/payload.ts";
import type { Row } from "../../stores/base/text-store.ts";
import { chunks } from "../contract/chunks.ts";
import { recognizeCopies } from "../contract/copies.ts";
import { assertOption, failure } from "../contract/error.ts";
import { attempt, type Result } from "../contract/result.ts";
import { EntryFolder, FILES_AT_ONCE, fileOf, groupOf, inBlocks, usableOf } from "./entry-folder.ts";

/** The options of `DiskStore`. */
export interface DiskStoreConfig extends CodecOptions {
  /** The folder for the entries. The first write creates it. Other files in it are left alone. */
  directory: string;
  /**
   * The most that the entries take on disk, each counted in whole blocks of 4 KiB. Those written
   * longest ago make room. `Infinity` is allowed. Default: 100 MiB.
   */
  maxBytes?: number | undefined;
}

/** Keeps each entry in a file. Entries outlive the process, and several processes may share them. */
// biome-ignore lint/suspicious/noExplicitAny: a store without type arguments must fit any namespace
export class DiskStore<TNamespace extends string = string, TValue = any> extends ListableStore<
  TNamespace,
  TValue
> {
  readonly name = "disk";
  readonly #folder: EntryFolder;
  readonly #maxBytes: number;

  constructor(config: DiskStoreConfig) {
    const { directory, maxBytes = 100 * 2 ** 20 } = config ?? {};
    assertOption(
      typeof directory === "string" && /^[^\0]+$/.test(directory),
      "directory",
      "the path of a folder",
    );
    assertOption(
      typeof maxBytes === "number" && maxBytes >= 8192,
      "maxBytes",
      "a number of bytes, 8192 or more",
    );
    super(config, 200);
    this.#folder = EntryFolder.at(directory);
    this.#maxBytes = maxBytes;
  }

  /** The same object for every store on this directory. */
  get identity(): object {
    return this.#folder;
  }

  protected read(names: string[]): Promise<unknown[]> {
    return each(names, FILES_AT_ONCE, async (name) =>
      payloadFor(name, await this.#folder.read(fileOf(name))),
    );
  }

  protected async write(rows: Row[]): Promise<void> {
    await each(rows, FILES_AT_ONCE, async ({ name, payload }) => {
      const content = Buffer.from(labelled(name, payload));
      if (inBlocks(content.length) > usableOf(this.#maxBytes)) {
        await this.delete([name]);
        throw failure("limit", `An entry may take 90% of maxBytes (${this.#maxBytes}) at most`);
      }
      await this.#folder.write(fileOf(name), content);
      await this.#folder.bound(this.#maxBytes);
    });
  }

  protected delete(names: string[]): Promise<void> {
    return this.#folder.delete(names.map(fileOf));
  }

  protected async *scan(prefix: string): AsyncIterable<string[]> {
    for (const files of chunks(await this.#folder.files(prefix && groupOf(prefix)), FILES_AT_ONCE)) {
      const heads = await each(files, FILES_AT_ONCE, (file) => this.#folder.head(file));
      yield heads.flatMap((head) => nameOn(head) ?? []).filter((name) => name.startsWith(prefix));
    }
  }

  protected override async deletePrefix(prefix: string): Promise<void> {
    await this.#folder.delete(await this.#folder.files(groupOf(prefix)));
  }

  /** Deletes dead and unreadable entries, and counts them. It also clears away what killed writers left. */
  prune(): Promise<Result<number>> {
    return attempt(this.name, "", async () => {
      let count = 0;
      await each(await this.#folder.files(), FILES_AT_ONCE, async (file) => {
        const head = await this.#folder.head(file);
        if (head === undefined || isAlive(payloadFor(nameOn(head) ?? "", head))) return;
        await this.#folder.delete([file]);
        count++;
      });
      await this.#folder.deleteAbandoned();
      return count;
    });
  }
}

recognizeCopies(DiskStore, "DiskStore");
