import { ENVELOPE_VERSION } from "../contract/envelope.ts";

/** Keys that one backend or another folds together, cuts off or reads as syntax. */
export const oddKeys = (): string[] => [
  // URLs and paths
  ...["", ".", "..", "a", "a/", "a#b", "a?b", "x/../a", "a\\b", "%61", "a b", "a+b", "a%20b", "%"],
  // Case, white space and Unicode forms
  ...["A", "a ", " a", "a\r\nb", "\u00e9", "e\u0301", "\ufeffa", "😀"],
  // What C strings and UTF-8 lose
  ...["a\0b", "a\0c", "\ud800", "\ud801", "\ufffd"],
  // Globs, SQL, Redis hash tags and separators
  ...["*", "[a]", "_", "';--", '"', "{a}", "$&", ":a", "a::b", "a|b"],
  // What a character is replaced by, or narrowed to, and what the common 32-bit hashes merge
  ...["a_b", "a-b", "a/b", "a:b", "😁", "\u0161", "Aa", "BB", "Ab", "BA"],
  // JavaScript objects and JSON
  ...["__proto__", "constructor", "123", "0123", "null"],
];

/** Pairs that differ only at the end, up to the longest key that the cache allows. */
export const longKeys = (): string[] =>
  ["k".repeat(260), "😀".repeat(200), "k".repeat(3000), "k".repeat(65_535)].flatMap((stem) => [
    `${stem}1`,
    `${stem}2`,
  ]);

/** Namespaces that start alike, or that a pattern made from another would match. */
export const lookalikeNamespaces = (stem: string): string[] =>
  [
    ...["a", "a2", "A", "a:", "a::b", "a%3A", "a/b", "*", "_", "%", "[a]", "a\0", "\ud800", "\ud801"],
    ...["n".repeat(300), "n".repeat(301)],
  ].map((ending) => stem + ending);

export const falsyValues = (): unknown[] => [0, false, "", null];

/** Text that a client may parse, trim or damage. */
export const trickyTexts = (): string[] => [
  ...["123", "null", "true", '{"a":1}', '"quoted"', " padded\n"],
  ...["a\0b", "\ud800", "\ufeff\u2028😀", "![1]", "|\\'$&"],
];

export const richValues = (): unknown[] => [
  { at: new Date(1_700_000_000_123), n: 2n ** 70n },
  new Map<unknown, unknown>([
    [1, new Set(["a", 1n])],
    ["1", new Date(0)],
  ]),
  [new Uint8Array([0, 128, 255]), new Float64Array([0.1, -1]), new BigInt64Array([-1n])],
  { missing: undefined, list: [undefined, null] },
  [Number.NaN, Infinity, -Infinity, -0],
  JSON.parse('{"__proto__":{"admin":true}}'),
];

/** What the cache stores for an entry with tags, and for a remembered "not found". */
export const envelopes = (): unknown[] => [
  { $cairn: ENVELOPE_VERSION, value: { id: 1 }, tags: ["team:1"], epoch: "e", seq: 7, staleEnd: 1.5 },
  { $cairn: ENVELOPE_VERSION, value: undefined, staleEnd: Infinity },
];

/** Ways in which a payload goes bad. None leaves a text that could stand for another value. */
export const spoilers = (): Record<string, (held: string) => string> => ({
  emptied: () => "",
  "replaced by garbage": () => "<html>\u00ff not a payload",
  "replaced by foreign JSON": () => '{"some":"thing"}',
  "cut in half": (held) => held.slice(0, held.length / 2),
  "short of its last character": (held) => held.slice(0, -1),
});
