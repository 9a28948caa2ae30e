import { createHash, randomBytes } from "node:crypto";
import { mkdir, open, readdir, readFile, rename, stat, unlink, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { each } from "../../stores/base/each.ts";

// A folder of entries, shared by any number of processes and perhaps with files of the user's:
//
//   <16 hex of the namespace's hash>-<64 hex of the name's hash>.cairn1     an entry
//   <the same>.<16 random hex>.tmp                                          one being written
//
// A file of any other name is never read, counted or deleted.

const OURS = /^[\da-f]{16}-[\da-f]{64}\.cairn1(\.[\da-f]{16}\.tmp)?$/;
/** Well below any limit on open files. */
export const FILES_AT_ONCE = 32;
const BLOCK = 4096;
/** No write takes this long, so an older temporary file is a dead process's. */
const ABANDONED_AFTER = 600_000;
/** Holds the longest label and the deadlines after it. */
const HEAD_BYTES = 2048;
/** The share of the bound that a sweep leaves free, and that may be written before the next one. */
const SLACK = 0.1;

const sha256 = (text: string) => createHash("sha256").update(text).digest("hex");
const isTemporary = (file: string) => file.endsWith(".tmp");

/** Another process may delete a file, or the folder, at any time. */
function unlessMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== "ENOENT") throw error;
}

/** The room that a file takes on disk. */
export const inBlocks = (bytes: number): number => Math.ceil(bytes / BLOCK) * BLOCK;

/** The most that a folder holds just after a sweep, and so the most that one entry may take. */
export const usableOf = (maxBytes: number): number => maxBytes * (1 - SLACK);

/** What the files of one namespace start with. */
export const groupOf = (prefix: string): string => `${sha256(prefix).slice(0, 16)}-`;

/** The file that holds a name. */
export const fileOf = (name: string): string =>
  `${groupOf(name.slice(0, name.indexOf(":") + 1))}${sha256(name)}.cairn1`;

const folders = new Map<string, EntryFolder>();

/** The files of one folder and its size bound. There is one per path in a process, however many stores use it. */
export class EntryFolder {
  readonly #path: string;
  /** Bytes written since the last sweep began. What an earlier process left is unknown until the first. */
  #unswept = Infinity;
  #sweeping: Promise<void> | undefined;

  private constructor(path: string) {
    this.#path = path;
  }

  static at(directory: string): EntryFolder {
    const path = resolve(directory);
    const folder = folders.get(path) ?? new EntryFolder(path);
    folders.set(path, folder);
    return folder;
  }

  /** The entries' files that start with `group`. */
  async files(group = ""): Promise<string[]> {
    return (await this.#allFiles()).filter((file) => file.startsWith(group) && !isTemporary(file));
  }

  read(file: string): Promise<string | undefined> {
    return readFile(join(this.#path, file), "utf8").catch(unlessMissing);
  }

  /** The start of a file. */
  async head(file: string): Promise<string | undefined> {
    const handle = await open(join(this.#path, file)).catch(unlessMissing);
    try {
      const start = await handle?.read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0);
      return start?.buffer.toString("utf8", 0, start.bytesRead);
    } finally {
      await handle?.close();
    }
  }

  /** Readers see the old content or the new, whenever this process dies. A failure leaves neither. */
  async write(file: string, content: Buffer): Promise<void> {
    const temporary = `${file}.${randomBytes(8).toString("hex")}.tmp`;
    const create = () => writeFile(join(this.#path, temporary), content, { flag: "wx", mode: 0o600 });
    try {
      await create().catch(async (error) => {
        unlessMissing(error);
        await mkdir(this.#path, { recursive: true, mode: 0o700 });
        await create();
      });
      await rename(join(this.#path, temporary), join(this.#path, file));
      this.#unswept += inBlocks(content.length);
    } catch (error) {
      await this.delete([temporary, file]).catch(() => {});
      throw error;
    }
  }

  async delete(files: string[]): Promise<void> {
    await each(files, FILES_AT_ONCE, (file) => unlink(join(this.#path, file)).catch(unlessMissing));
  }

  /** Brings the folder within `maxBytes`. It looks at the disk only when enough has been written to matter. */
  async bound(maxBytes: number): Promise<void> {
    while (this.#sweeping || this.#unswept > maxBytes * SLACK) {
      this.#sweeping ??= this.#sweep(usableOf(maxBytes)).finally(() => {
        this.#sweeping = undefined;
      });
      await this.#sweeping;
    }
  }

  /** Deletes what writers that died have left behind. */
  async deleteAbandoned(): Promise<void> {
    const temporaries = await this.#measure((await this.#allFiles()).filter(isTemporary));
    const oldest = Date.now() - ABANDONED_AFTER;
    await this.delete(temporaries.flatMap(({ file, writtenAt }) => (writtenAt < oldest ? file : [])));
  }

  /** Keeps the newest entries that fit in `room`. */
  async #sweep(room: number): Promise<void> {
    this.#unswept = 0;
    try {
      const entries = (await this.#measure(await this.files())).sort((a, b) => b.writtenAt - a.writtenAt);
      const evicted: string[] = [];
      let total = 0;
      for (const { file, bytes } of entries) {
        total += bytes;
        if (total > room) evicted.push(file);
      }
      await this.delete(evicted);
      await this.deleteAbandoned();
    } catch (error) {
      this.#unswept = Infinity;
      throw error;
    }
  }

  async #measure(files: string[]) {
    const measured = await each(files, FILES_AT_ONCE, async (file) => {
      const stats = await stat(join(this.#path, file)).catch(unlessMissing);
      return stats ? [{ file, bytes: inBlocks(stats.size), writtenAt: stats.mtimeMs }] : [];
    });
    return measured.flat();
  }

  async #allFiles(): Promise<string[]> {
    const found = await readdir(this.#path, { withFileTypes: true }).catch(unlessMissing);
    return (found ?? []).flatMap((item) => (item.isFile() && OURS.test(item.name) ? item.name : []));
  }
}
