import { createInterface } from "node:readline";
import { Problem } from "./problem.ts";
import { entries, harmless } from "./text.ts";

/** Work that is done sooner than this, or with fewer entries, shows no progress. */
const PROGRESS_MS = 2000;
const PROGRESS_ENTRIES = 10_000;

const write = (stream: NodeJS.WriteStream, text: string) =>
  new Promise<NodeJS.ErrnoException | null | undefined>((resolve) => stream.write(text, resolve));

/** The only way to the standard streams, so that nothing reaches them as an escape. */
export class Terminal {
  /** Whether the reader has gone, as `head` does. A command that only prints may stop. */
  isClosed = false;
  #lastNote: Promise<unknown> | undefined;
  /** The width of the progress line that a terminal shows. */
  #width = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor() {
    // Each write hears of its own failure.
    for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  }

  /** Writes to stdout, at the reader's pace. */
  async print(text: string): Promise<void> {
    if (this.isClosed) return;
    if (process.stdout.isTTY) this.#erase();
    const error = await write(process.stdout, harmless(text));
    this.isClosed = !!error;
    // A parent process may give a socket in place of a pipe.
    if (error && error.code !== "EPIPE" && error.code !== "ECONNRESET") {
      throw new Problem("failed", `Cannot write the output: ${error.code}`);
    }
  }

  /** Writes a line to stderr. */
  note(text: string): void {
    this.#erase();
    this.#lastNote = write(process.stderr, `${harmless(text)}\n`);
  }

  /** Tells on stderr how long work is going. It gives the function that takes the count of entries so far. */
  progress(activity: string): (count: number) => void {
    const start = performance.now();
    let count = 0;
    let shownCount = 0;
    const show = () => {
      shownCount = count;
      const seconds = Math.round((performance.now() - start) / 1000);
      const line = `${activity}: ${count ? `${entries(count)}, ` : ""}${seconds} s`;
      if (!process.stderr.isTTY) return this.note(line);
      this.#lastNote = write(process.stderr, `\r${line.padEnd(this.#width)}`);
      this.#width = line.length;
    };
    clearInterval(this.#timer);
    this.#timer = setInterval(show, PROGRESS_MS);
    return (latest) => {
      count = latest;
      // A local database answers without a turn of the event loop, so no timer fires meanwhile.
      if (count - shownCount >= PROGRESS_ENTRIES) show();
    };
  }

  /** Returns if the operator agrees. Where nobody can be asked, only `--yes` does. */
  async confirm(question: string, hasAgreed: boolean | undefined): Promise<void> {
    if (hasAgreed) return;
    if (!process.stdin.isTTY || !process.stderr.isTTY) {
      throw new Problem("usage", `${question} Add --yes to confirm. Nothing was changed.`);
    }
    this.#lastNote = write(process.stderr, `${harmless(question)} [y/N] `);
    let answer = "";
    for await (answer of createInterface({ input: process.stdin, terminal: false })) break;
    if (!/^\s*y(es)?\s*$/i.test(answer)) throw new Problem("no_effect", "Nothing was changed.");
  }

  /** Resolves when all is written. */
  async finish(): Promise<void> {
    clearInterval(this.#timer);
    this.#erase();
    await this.#lastNote;
  }

  #erase(): void {
    if (this.#width) this.#lastNote = write(process.stderr, `\r${" ".repeat(this.#width)}\r`);
    this.#width = 0;
  }
}
