import { BudgetShare } from "./body-budget.ts";
import type { Rules } from "./options.ts";
import { LONGEST_TIMER } from "./wait-limit.ts";

type Bytes = Uint8Array<ArrayBuffer>;

function joined(chunks: Uint8Array[], size: number): Bytes {
  const bytes = new Uint8Array(size);
  let at = 0;
  for (const chunk of chunks) {
    bytes.set(chunk, at);
    at += chunk.length;
  }
  return bytes;
}

/**
 * Passes a body on as it comes, and collects it. While it collects, it reads at the handler's pace and
 * goes on if the client leaves, since others may be waiting. Once the body proves too large or too slow, or the budget
 * for all bodies is spent,
 * `whole` is `undefined` and the client sets the pace. If it breaks off before that, `whole` is `null`.
 *
 * A collected body ends for the client only after `writesDone`, so that its next request finds it stored.
 */
export function collectBody(
  source: ReadableStream<Bytes>,
  { maxBodySize, bodyTimeout }: Rules,
  writesDone: Promise<unknown>,
): { body: ReadableStream<Bytes>; whole: Promise<Bytes | undefined | null> } {
  const share = new BudgetShare();
  const reader = source.getReader();
  let chunks: Uint8Array[] | undefined = [];
  let size = 0;
  let isCancelled = false;
  let resume: (() => void) | undefined;
  let settle: (bytes: Bytes | undefined | null) => void;
  const whole = new Promise<Bytes | undefined | null>((resolve) => {
    settle = resolve;
  });

  const stop = (bytes?: Bytes | null) => {
    chunks = undefined;
    clearTimeout(timer);
    settle(bytes);
    if (isCancelled) reader.cancel().catch(() => {});
    resume?.();
  };
  const timer = setTimeout(() => stop(), Math.min(bodyTimeout, LONGEST_TIMER));

  async function pump(client: ReadableStreamDefaultController<Bytes>): Promise<void> {
    try {
      for (;;) {
        if (!chunks && !isCancelled && (client.desiredSize ?? 0) <= 0) {
          await new Promise<void>((resolve) => {
            resume = resolve;
          });
        }
        // What was read ahead counts against the budget until the client has taken it.
        if (!chunks) share.release();
        const { done, value } = await reader.read();
        if (done) break;
        if (chunks) {
          size += value.length;
          // A copy, because the client and the handler may both reuse the buffer.
          if (ArrayBuffer.isView(value) && size <= maxBodySize && share.grow(value.length))
            chunks.push(new Uint8Array(value));
          else stop();
        }
        if (!isCancelled) client.enqueue(value);
      }
      if (chunks) {
        stop(joined(chunks, size));
        await writesDone;
      }
      if (!isCancelled) client.close();
    } catch (thrown) {
      stop(null);
      client.error(thrown);
    } finally {
      share.release();
    }
  }

  const body = new ReadableStream<Bytes>({
    start: (client) => void pump(client),
    pull: () => resume?.(),
    cancel() {
      isCancelled = true;
      if (!chunks) stop();
    },
  });
  return { body, whole };
}

/** Workers send `Content-Length` only for a stream that is made to have that length. Elsewhere the header is enough. */
export function withDeclaredLength(body: ReadableStream<Bytes>, headers: Headers): ReadableStream<Bytes> {
  const { FixedLengthStream } = globalThis as {
    FixedLengthStream?: new (length: number) => TransformStream<Bytes, Bytes>;
  };
  const length = headers.get("content-length") ?? "";
  // The length of an encoded body is not that of the decoded bytes which pass through here.
  if (!FixedLengthStream || !/^\d+$/.test(length) || headers.has("content-encoding")) return body;
  const fixed = new FixedLengthStream(Number(length));
  // A failure reaches the client through the readable side.
  body.pipeTo(fixed.writable).catch(() => {});
  return fixed.readable;
}
