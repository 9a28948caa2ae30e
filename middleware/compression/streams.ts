import { failure } from "../../src/contract/error.ts";

type Bytes = Uint8Array<ArrayBuffer>;

/** The most that one byte of gzip can inflate to. */
const MAX_GZIP_RATIO = 1032;
const MIN_SLICE = 4096;

/** A stream that compresses to `format`, or `undefined` if this runtime has none. */
export function compressor(format: string): CompressionStream | undefined {
  try {
    return new CompressionStream(format as CompressionFormat);
  } catch {
    return undefined;
  }
}

export async function deflate(stream: CompressionStream, bytes: Bytes): Promise<Uint8Array> {
  return new Uint8Array(await new Response(new Blob([bytes]).stream().pipeThrough(stream)).arrayBuffer());
}

/** The text in `bytes`. Throws a `CacheError` once it passes `maxBytes`, and another error if it is damaged. */
export async function inflate(format: string, bytes: Bytes, maxBytes: number): Promise<string> {
  const { readable, writable } = new DecompressionStream(format as CompressionFormat);
  const reader = readable.getReader();
  const writer = writable.getWriter();
  let size = 0;

  // workerd inflates all that it is given at once, read or not. So it is given only as much as could
  // still fit, and the next slice only when the reader has caught up. Most values are a single slice.
  const feed = async () => {
    for (let at = 0; at < bytes.length; ) {
      const end = at + Math.max(MIN_SLICE, Math.floor((maxBytes - size) / MAX_GZIP_RATIO));
      await writer.write(bytes.subarray(at, end));
      at = end;
      for (let before = -1; at < bytes.length && before < size; ) {
        before = size;
        await new Promise((resolve) => setTimeout(resolve));
      }
    }
    await writer.close();
  };
  const collect = async () => {
    const decoder = new TextDecoder();
    let text = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      size += chunk.value.length;
      if (size > maxBytes) {
        reader.cancel().catch(() => {});
        throw failure("limit", `A value may inflate to ${maxBytes} bytes at most`);
      }
      text += decoder.decode(chunk.value, { stream: true });
    }
    return text + decoder.decode();
  };
  return (await Promise.all([collect(), feed()]))[0];
}
