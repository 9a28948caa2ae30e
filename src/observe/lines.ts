import { assertOption } from "../contract/error.ts";

/** Text or bytes, whole or in pieces. A Node stream is an `AsyncIterable`. */
export type Source = ReadableStream<Uint8Array> | AsyncIterable<Uint8Array | string> | Uint8Array | string;

async function* piecesOf(source: Source): AsyncIterable<Uint8Array | string> {
  if (typeof source === "string" || ArrayBuffer.isView(source)) return yield source;
  const stream = source as Partial<ReadableStream<Uint8Array>> | undefined;
  if (!stream?.getReader) {
    assertOption(Symbol.asyncIterator in Object(source), "the snapshot", "a stream, bytes or text");
    return yield* source as AsyncIterable<Uint8Array | string>;
  }
  // Not every runtime's streams can be iterated.
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    reader.cancel().catch(() => {});
  }
}

/** PowerShell's `>` writes UTF-16. It shows in the byte-order mark, or in the zero half of a first ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  assertOption(first !== 0x1f || second !== 0x8b, "the snapshot", "decompressed first: this is gzip");
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8";
}

async function* textOf(source: Source): AsyncIterable<string> {
  let decoder: TextDecoder | undefined;
  // The encoding shows in the first two bytes, which may come in two pieces.
  let firstBytes: number[] = [];
  for await (const piece of piecesOf(source)) {
    if (typeof piece === "string") yield piece;
    else if (decoder) yield decoder.decode(piece, { stream: true });
    else if (firstBytes.length + piece.length < 2) firstBytes = [...firstBytes, ...piece];
    else {
      decoder = new TextDecoder(encodingOf(Uint8Array.of(...firstBytes, ...piece.subarray(0, 2))));
      yield decoder.decode(Uint8Array.from(firstBytes), { stream: true }) +
        decoder.decode(piece, { stream: true });
    }
  }
  yield decoder?.decode() ?? String.fromCharCode(...firstBytes);
}

/** A line that is not blank, trimmed of spaces and byte-order marks. The first has the number 1. */
interface Line {
  text: string;
  number: number;
}

export async function* linesOf(source: Source): AsyncIterable<Line> {
  let number = 0;
  let unfinished = "";
  let endedInReturn = false;
  for await (const piece of textOf(source)) {
    // A CRLF may be cut in two, and must still count as one line end.
    const [first = "", ...others] = (endedInReturn ? piece.replace(/^\n/, "") : piece).split(/\r\n|\r|\n/);
    if (piece) endedInReturn = piece.endsWith("\r");
    unfinished += first;
    for (const next of others) {
      number++;
      if (unfinished.trim()) yield { text: unfinished.trim(), number };
      unfinished = next;
    }
  }
  if (unfinished.trim()) yield { text: unfinished.trim(), number: number + 1 };
}
