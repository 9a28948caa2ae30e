import { BudgetShare } from "./body-budget.ts";
import type { Rules } from "./options.ts";
import type { Bytes } from "./stored.ts";

/** The whole body, or why there is none. It is given up if it is too large or too slow, or the budget is spent. */
type Collected = Bytes | "given up" | "broken off";

interface Collecting {
  /** The body for the client, which gets all of it whatever the result is. */
  forClient: ReadableStream<Bytes>;
  result: Promise<Collected>;
}

/**
 * Passes a body on as it comes, and collects it. While it collects, it reads at the handler's pace and goes on if the
 * client leaves, since other requests may be waiting. Once it has given up, the client sets the pace.
 *
 * A collected body ends for the client only after `writesDone`, so that the client's next request finds it stored.
 */
export function collectBody(
  source: ReadableStream<Bytes>,
  rules: Rules,
  writesDone: Promise<unknown>,
): Collecting {
  const reader = source.getReader();
  let hasClientLeft = false;
  /** Lets `pump` go on, if it is waiting for the client to want more. */
  let resume: (() => void) | undefined;

  const collector = new Collector(rules, function onStop() {
    if (hasClientLeft) reader.cancel().catch(() => {});
    resume?.();
  });

  async function pump(client: ReadableStreamDefaultController<Bytes>): Promise<void> {
    try {
      while (true) {
        if (collector.hasStopped) {
          if (!hasClientLeft && (client.desiredSize ?? 0) <= 0) {
            await new Promise<void>((resolve) => {
              resume = resolve;
            });
          }
          // What was read ahead has counted against the budget until the client took it.
          collector.share.release();
        }
        const { done, value } = await reader.read();
        if (done) break;
        collector.add(value);
        if (!hasClientLeft) client.enqueue(value);
      }
      if (!collector.hasStopped) {
        collector.finish();
        await writesDone;
      }
      if (!hasClientLeft) client.close();
    } catch (thrown) {
      collector.stop("broken off");
      client.error(thrown);
    } finally {
      collector.share.release();
    }
  }

  const forClient = new ReadableStream<Bytes>({
    // The pump starts here, inside the load, so that what a lazy body reads through `dependsOn` is recorded.
    start: (client) => void pump(client),
    pull: () => resume?.(),
    cancel() {
      hasClientLeft = true;
      if (collector.hasStopped) collector.stop("given up");
    },
  });
  return { forClient, result: collector.result };
}

/**
 * Workers ignore the `Content-Length` header. They send the length that they know a stream to have, which a stream of
 * ours would hide. The header cannot be trusted to restore it, as a handler that rewrites a fetched body keeps the old one.
 */
export const hasLengthOnlyInStream = (headers: Headers): boolean =>
  "FixedLengthStream" in globalThis && headers.has("content-length");

/** As `collectBody`, but the client reads a branch of the handler's own stream, which keeps its length. */
export function collectBesideClient(
  source: ReadableStream<Bytes>,
  rules: Rules,
  writesDone: Promise<unknown>,
): Collecting {
  const [forClient, forCache] = source.tee();
  const collecting = collectBody(forCache, rules, writesDone);
  collecting.forClient.cancel();
  return { forClient, result: collecting.result };
}

/** Keeps copies of a body's chunks, for as long as the limits allow. */
class Collector {
  readonly share = new BudgetShare();
  readonly result: Promise<Collected>;
  hasStopped = false;
  #chunks: Uint8Array[] = [];
  #size = 0;
  #resolve: ((result: Collected) => void) | undefined;
  readonly #maxSize: number;
  readonly #onStop: () => void;
  readonly #timer: ReturnType<typeof setTimeout>;

  constructor({ maxBodySize, bodyTimeout }: Rules, onStop: () => void) {
    this.#maxSize = maxBodySize;
    this.#onStop = onStop;
    this.#timer = setTimeout(() => this.stop("given up"), bodyTimeout);
    this.result = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  add(chunk: Bytes): void {
    if (this.hasStopped) return;
    this.#size += chunk.length;
    const fits = ArrayBuffer.isView(chunk) && this.#size <= this.#maxSize && this.share.grow(chunk.length);
    // The chunk is copied, because the client and the handler may both reuse its buffer.
    if (fits) this.#chunks.push(new Uint8Array(chunk));
    else this.stop("given up");
  }

  finish(): void {
    const bytes = new Uint8Array(this.#size);
    let offset = 0;
    for (const chunk of this.#chunks) {
      bytes.set(chunk, offset);
      offset += chunk.length;
    }
    this.stop(bytes);
  }

  /** Only the first result counts. */
  stop(result: Collected): void {
    this.hasStopped = true;
    this.#chunks = [];
    clearTimeout(this.#timer);
    this.#resolve?.(result);
    this.#onStop();
  }
}
