import { readFileSync } from "node:fs";
import type { Codec, Entry } from "cairn-cache/stores";
import { defaultCodec } from "cairn-cache/stores";
import { expect, it } from "vitest";
import { MapStore } from "../../support/map-store.ts";

const bytes: Codec = { id: "bytes", encode: (value) => value as Uint8Array, decode: (encoded) => encoded };
const text: Codec = { id: "text", encode: (value) => value as string, decode: (encoded) => encoded };
const endless = (value: unknown) => ({ value, freshUntil: 1_700_000_000_000.5, staleUntil: Infinity });

/** What test/fixtures/v1/text-store.json holds, in its order. */
const written: [namespace: string, key: string, entry: Entry<unknown>, codec?: Codec][] = [
  ["user", "plain", { value: { id: 1, name: "Zoë" }, freshUntil: 0, staleUntil: 8.64e15 }],
  [
    "user",
    "rich",
    endless([new Date(0), 1n, new Map([[1, new Set([undefined])]]), new Uint8Array([1, 255])]),
  ],
  ["user", "proto", endless([JSON.parse('{"__proto__":1,"$__proto__":2}'), "\ud800", -0])],
  ["user", "envelope", endless({ $cairn: 1, value: "v", tags: ["t"], epoch: "e", seq: 3, staleEnd: 9 })],
  ["user", "bytes", endless(new Uint8Array([0, 1, 254])), bytes],
  ["user", "text", endless("a|b"), text],
  ["user", "quoted", endless("a\0b"), text],
  ["user", "b::c", endless("colons in the key")],
  ["a:b%#", "c|d", endless("escaped namespace")],
  ["user", "k".repeat(200), endless("long key")],
  ["user", "a\0", endless("fragile key")],
  ["n".repeat(129), "key", endless("long namespace")],
];
const stored = (): [name: string, payload: string][] =>
  JSON.parse(readFileSync(new URL("../../fixtures/v1/text-store.json", import.meta.url), "utf8"));

it("reads and lists the names, payloads and values of version 1", async () => {
  const store = new MapStore(new Map(stored()), [defaultCodec, bytes, text]);
  for (const [namespace, key, entry] of written)
    expect(await store.get(namespace, key)).toStrictEqual({ val: entry });
  const listed = [];
  for await (const { namespace, key } of store.list()) listed.push([namespace, key]);
  expect(listed).toEqual(written.map((row) => row.slice(0, 2)));
});

it("writes them as version 1 did, so that an older release can still read and remove them", async () => {
  const held = new Map<string, string>();
  for (const [namespace, key, entry, codec] of written)
    await new MapStore(held, codec).set(namespace, key, entry);
  expect([...held]).toEqual(stored());
});
