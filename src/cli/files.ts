import { randomUUID } from "node:crypto";
import { createReadStream, existsSync, realpathSync, rmSync, statSync } from "node:fs";
import { type FileHandle, open, rename } from "node:fs/promises";
import { constants } from "node:os";
import { getSystemErrorMap } from "node:util";
import { expectUsage, Problem } from "./problem.ts";
import { shown } from "./text.ts";

function fileProblem(action: string, path: string, thrown: unknown): Problem {
  if (thrown instanceof Problem) return thrown;
  const { errno = 0, code } = thrown as NodeJS.ErrnoException;
  return new Problem(
    "failed",
    `Cannot ${action} ${shown(path)}: ${getSystemErrorMap().get(errno)?.[1] ?? code}.`,
  );
}

/** A file's bytes, in pieces. */
export async function* contentsOfFile(path: string): AsyncIterable<Uint8Array> {
  try {
    yield* createReadStream(path);
  } catch (thrown) {
    throw fileProblem("read", path, thrown);
  }
}

/** The signals that end a process without an `exit` event, and that Node can safely catch. */
const ENDING_SIGNALS = [
  "SIGHUP",
  "SIGINT",
  "SIGQUIT",
  "SIGTERM",
  "SIGABRT",
  "SIGUSR2",
  "SIGALRM",
  "SIGVTALRM",
  "SIGXCPU",
  "SIGIO",
  "SIGPWR",
  "SIGBREAK",
] as const;

function removeOnExit(path: string): void {
  process.once("exit", () => {
    if (existsSync(path)) rmSync(path, { force: true });
  });
  for (const signal of ENDING_SIGNALS) {
    // Each platform has only some of them.
    const number = constants.signals[signal];
    if (number) process.once(signal, () => process.exit(128 + number));
  }
}

/** A file that only its owner can read, and that takes its name only when it is whole. */
export class Draft {
  /** Whether there is a file of that name. */
  readonly replaces: boolean;
  readonly #path: string;
  #file: { handle: FileHandle; path: string } | undefined;

  constructor(path: string) {
    try {
      const stats = statSync(path, { throwIfNoEntry: false });
      expectUsage(!stats || stats.isFile(), "--output must be a regular file. Leave it out for stdout.");
      this.replaces = !!stats;
      this.#path = stats ? realpathSync(path) : path;
    } catch (thrown) {
      throw fileProblem("write", path, thrown);
    }
  }

  write(text: string): Promise<void> {
    return this.#use((handle) => handle.appendFile(text));
  }

  publish(): Promise<void> {
    return this.#use(async (handle, path) => {
      await handle.sync();
      await handle.close();
      await rename(path, this.#path);
    });
  }

  async #use(work: (handle: FileHandle, path: string) => Promise<void>): Promise<void> {
    try {
      if (!this.#file) {
        const path = `${this.#path}.${randomUUID().slice(0, 8)}.part`;
        removeOnExit(path);
        this.#file = { handle: await open(path, "wx", 0o600), path };
      }
      await work(this.#file.handle, this.#file.path);
    } catch (thrown) {
      throw fileProblem("write", this.#path, thrown);
    }
  }
}
