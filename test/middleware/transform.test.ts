import { withTransform } from "cairn-cache/middleware";
import { MemoryStore, type Store } from "cairn-cache/stores";
import { expect, it } from "vitest";
import { MapStore } from "../support/map-store.ts";
import { listing, live, PlainStore, request, valueAt } from "./support.ts";

const urls = (store: Store) =>
  withTransform({
    value: { encode: (url: URL) => url.href, decode: (href) => (href ? new URL(href) : undefined) },
  }).wrap(store as Store<string, string>) as Store;
const URL_ = new URL("https://example.com/a");

it("maps the user's value inside an envelope, and leaves a remembered miss alone", async () => {
  const plain = new PlainStore();
  const { cache, ctx, errors } = request([urls(plain)], { notFound: "1m" });
  await cache.set("bare", URL_);
  await cache.set("tagged", URL_, { tags: ["t"] });
  await cache.swr("none", () => undefined);
  await ctx.drain();
  expect(plain.held().map(({ entry }) => entry.value)).toEqual([
    URL_.href,
    { $cairn: 1, value: URL_.href, tags: ["t"] },
    { $cairn: 1 },
  ]);
  expect(await cache.swrMany(["bare", "tagged", "none"], (keys) => keys)).toEqual({
    val: [URL_, URL_, undefined],
  });
  expect(errors).toEqual([]);
});

it("keeps a result that looks like an envelope from being taken for one", async () => {
  const value = { encode: (n: unknown) => ({ $cairn: 7, n }), decode: ({ n }: { n: unknown }) => n };
  const { cache } = request([withTransform({ value }).wrap(new MemoryStore())]);
  await cache.set("k", 1);
  expect(await cache.get("k")).toEqual({ val: 1 });
});

it("takes undefined from decode for a miss, not for a remembered one", async () => {
  const plain = new PlainStore();
  await plain.set("n", "k", live({ $cairn: 1, value: "", tags: ["t"] }));
  expect(await request([urls(plain)]).cache.swr("k", () => URL_)).toEqual({ val: URL_ });
});

it("names the function that failed but not the value, and fails that key alone", async () => {
  const inner = new MapStore();
  const store = urls(inner) as Required<Store>;
  const { err } = await store.setMany("n", [
    ["good", live(URL_)],
    ["bad", live("s3cret")],
  ]);
  expect(err).toMatchObject({
    code: "unserializable",
    key: "bad",
    message: "value.encode of withTransform failed; see cause",
  });
  await inner.set("n", "bad", live("s3cret"));
  expect((await store.getMany("n", ["good", "bad"])).val).toMatchObject([
    { value: URL_ },
    { code: "invalid_value", key: "bad", message: "value.decode of withTransform failed; see cause" },
  ]);
});

it("maps keys, and lists only those that map back", async () => {
  const inner = new MapStore();
  const encode = (key: string, namespace: string) => `${namespace}/${key}`;
  const store = withTransform({ id: "x", key: { encode, decode: (stored) => stored.slice(2) } }).wrap(inner);
  await store.set("n", "k", live(1));
  await inner.set("n", "stranger", live(2));
  expect([await valueAt(inner, "n/k"), await listing(store)]).toEqual([1, [["n", "k", 1]]]);
  expect(withTransform({ id: "x", key: { encode } }).wrap(inner).list).toBeUndefined();
});

it("refuses a key that maps to no text, which would put keys together", async () => {
  const store = withTransform({ id: "x", key: { encode: () => undefined as never } }).wrap(new PlainStore());
  expect((await store.set("n", "k", live(1))).err).toMatchObject({ code: "invalid_argument", key: "k" });
});

it("shares loads by id", async () => {
  const memory = new MemoryStore();
  const of = (id: string) =>
    request([withTransform({ id, key: { encode: (key) => id + key } }).wrap(memory)]).cache;
  const reads = ["a", "b", "a"].map((id, at) => of(id).swr("k", async () => at));
  expect(await Promise.all(reads)).toEqual([{ val: 0 }, { val: 1 }, { val: 0 }]);
});

it.each([
  ["id", { key: { encode: String } }],
  ["key", { id: "x", key: String }],
  ["value", { value: { encode: String } }],
])("refuses a wrong %s", (option, options) => {
  expect(() => withTransform(options as never)).toThrow(`${option} must be`);
});

it.each([
  ["resolves", async (value: unknown) => value],
  // biome-ignore lint/suspicious/noThenProperty: it stands for the promise of a library
  ["is not native", () => ({ then() {} })],
  ["rejects", () => Promise.reject(new Error("no"))],
])("never takes the promise of a mapping that %s for a value", async (_, mapping) => {
  const same = (value: unknown) => value;
  const memory = new MemoryStore();
  const writer = withTransform({ value: { encode: mapping, decode: same } }).wrap(memory);
  expect((await writer.set("user", "a", live(1))).err?.code).toBe("unserializable");
  expect(await memory.get("user", "a")).toEqual({ val: undefined });

  await memory.set("user", "a", live(1));
  const reader = withTransform({ value: { encode: same, decode: mapping } }).wrap(memory);
  const { err } = await reader.get("user", "a");
  expect(err?.code).toBe("invalid_value");
  expect(err?.cause.message).toMatch(/not a promise/);
});
