import type { Rules } from "./options.ts";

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
 * goes on if the client leaves, since others may be waiting. Once the body proves too large or too slow,
 * `whole` is `undefined` and the client sets the pace. If it breaks off before that, `whole` is `null`.
 *
 * A collected body ends for the client only after `writesDone`, so that its next request finds it stored.
 */
export function collectBody(
  source: ReadableStream<Bytes>,
  { maxBodySize, bodyTimeout }: Rules,
  writesDone: Promise<unknown>,
): [body: ReadableStream<Bytes>, whole: Promise<Bytes | undefined | null>] {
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
  const timer = setTimeout(() => stop(), Math.min(bodyTimeout, 2 ** 31 - 1));

  async function pump(client: ReadableStreamDefaultController<Bytes>): Promise<void> {
    try {
      for (;;) {
        if (!chunks && !isCancelled && (client.desiredSize ?? 0) <= 0) {
          await new Promise<void>((resolve) => {
            resume = resolve;
          });
        }
        const { done, value } = await reader.read();
        if (done) break;
        if (chunks) {
          size += value.length;
          // A copy, because the client and the handler may both reuse the buffer.
          if (ArrayBuffer.isView(value) && size <= maxBodySize) chunks.push(new Uint8Array(value));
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
  return [body, whole];
}
