import { readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { createCache, Namespace } from "cairn-cache";
import { withEncryption } from "cairn-cache/middleware";
import { inspect, restore, snapshot } from "cairn-cache/observe";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it, vi } from "vitest";
import { MapStore, mapStoreOptions } from "../support/map-store.ts";
import { down, entryOf, pass, START, StagedStore, useFakeClock } from "../support/staging.ts";
import { cacheOver, fleet, RICH, recordsIn, textOf } from "./stage.ts";

useFakeClock();

const FIXTURE = readFileSync(new URL("../fixtures/v1/snapshot.jsonl", import.meta.url), "utf8");
const LINES = FIXTURE.trim().split("\n");
const trust = true;

describe("snapshot", () => {
  it("carries rich values and odd keys in ASCII lines, with their deadlines and tags", async () => {
    const cache = cacheOver();
    const pairs = [...Object.entries(RICH), [RICH.text, JSON.parse('{"__proto__":{"z":1,"a":2}}')]];
    await cache.user.setMany(pairs, { tags: ["é"] });
    await cache.user.set("plain", RICH.text, { stale: Infinity });
    const text = await textOf(cache);
    expect(text).toMatch(/^[ -~\n]+$/);

    await pass(400);
    const copy = cacheOver([new MapStore()]);
    expect((await restore(copy, snapshot(cache), { trust })).val.restored).toBe(pairs.length + 1);
    for (const key of [...pairs.map(([key]) => key), "plain"]) {
      const [before, after] = await Promise.all([cache, copy].map(({ user }) => inspect(user, key)));
      expect(after.tiers[0].entry).toEqual(before.tiers[0].entry);
    }
    expect((await copy.user.getMany(pairs.map(([key]) => key))).val).toEqual(pairs.map(([, value]) => value));
  });

  it("takes each key once, from the first tier with a good entry, and only this namespace's version", async () => {
    const engine = fleet();
    const shared = new MapStore();
    const isolate = (options = {}) =>
      cacheOver([new MemoryStore(), new StagedStore(), shared], {
        coordinator: engine.coordinator,
        ...options,
      });
    const [here, there] = [isolate(), isolate()];
    await isolate({ version: 2 }).user.set("other", 0);
    await here.user.setMany([
      ["both", 1],
      ["replaced", 1],
    ]);
    await there.user.setMany([
      ["replaced", 2],
      ["below", 2],
    ]);
    expect(recordsIn(await textOf(here)).map(({ key, value }) => [key, value.value])).toEqual([
      ["both", 1],
      ["replaced", 2],
      ["below", 2],
    ]);
  });

  it("leaves out what is dead, invalidated or cannot be stored, and counts it", async () => {
    const cache = cacheOver();
    await cache.user.set("dead", 1, { fresh: 1, stale: 1 });
    await cache.user.set("revoked", 1, { tags: ["t"] });
    await cache.user.setMany([
      ["function", () => {}],
      ["good", 1],
    ]);
    await cache.user.invalidate({ tags: ["t"] });
    await pass(1);
    const onProgress = vi.fn();
    expect(recordsIn(await textOf(cache, { onProgress })).map(({ key }) => key)).toEqual(["good"]);
    expect(onProgress).toHaveBeenLastCalledWith({
      written: 1,
      invalidated: 1,
      unproven: 0,
      unserializable: 1,
    });
  });

  it("takes a backfilled copy without its time of recheck, and not at all once that has come", async () => {
    const shared = new MapStore();
    const there = cacheOver([shared]).user;
    const here = cacheOver([new MemoryStore(), shared], { recheckAfter: 100 }).user;
    await there.set("a", "plain");
    await here.get("a");
    await there.remove("a");
    expect(recordsIn(await textOf(here)).map(({ value }) => value)).toEqual(["plain"]);
    await pass(100);
    expect(recordsIn(await textOf(here))).toEqual([]);
  });

  it("reads the store only as fast as it is read, and stops when it is cancelled", async () => {
    let listed = 0;
    const ended = vi.fn();
    const endless = Object.assign(new StagedStore(), {
      async *list() {
        try {
          for (;;) yield { namespace: "user", key: `${listed++}`, entry: entryOf(1) };
        } finally {
          ended();
        }
      },
    });
    const reader = snapshot(cacheOver([endless])).getReader();
    await pass();
    expect(listed).toBe(0);
    for (let lines = 0; lines < 150; lines++) await reader.read();
    await reader.cancel();
    expect([listed, ended.mock.calls.length]).toEqual([200, 1]);
  });

  it("fails the stream when a tier or the coordinator fails", async () => {
    await expect(textOf(cacheOver([mapStoreOptions().broken()]))).rejects.toMatchObject({
      code: "store_failed",
    });
    const engine = fleet();
    const cache = cacheOver(undefined, { coordinator: engine.coordinator });
    await cache.user.set("a", 1);
    engine.before = down;
    await expect(textOf(cache)).rejects.toMatchObject({ code: "coordinator_failed" });
  });

  it("refuses a namespace that has no store that can list, by name", () => {
    const cache = createCache({
      user: new Namespace(),
      page: new Namespace({ stores: [new StagedStore()] }),
    });
    expect(() => snapshot(cache)).toThrow(/namespace page must be able to list/);
    expect(snapshot([cache.user])).toBeInstanceOf(ReadableStream);
  });

  it("is clear text through encryption, and ciphertext over the bare store", async () => {
    const encryption = await withEncryption(btoa("k".repeat(32)), { hashKeys: true });
    const [store, target] = [new MapStore(), new MapStore()];
    await cacheOver([encryption.wrap(store)]).user.set("secret-key", "secret-value");
    expect(recordsIn(await textOf(cacheOver([encryption.wrap(store)])))).toMatchObject([
      { key: "secret-key", value: "secret-value" },
    ]);
    const sealed = await textOf(cacheOver([store]));
    expect(sealed).not.toContain("secret");
    await restore(cacheOver([target]), sealed, { trust });
    expect(await cacheOver([encryption.wrap(target)]).user.get("secret-key")).toEqual({
      val: "secret-value",
    });
  });

  it("uses a codec of the user's, and says when a restore lacks it", async () => {
    const codec = { id: "regexp", encode: (value) => value.source, decode: (text) => new RegExp(text) };
    const [cache, copy] = [cacheOver(), cacheOver()];
    await cache.user.set("a", /x/);
    const text = await textOf(cache, { codec });
    expect((await restore(copy, text, { trust })).err.message).toMatch(/^Line 2 .* needs the codec/);
    await restore(copy, text, { trust, codec });
    expect(await copy.user.get("a")).toEqual({ val: /x/ });
  });
});

describe("the format", () => {
  async function expectFixture(source) {
    const cache = createCache({ user: new Namespace(), page: new Namespace({ version: 2 }) });
    expect((await restore(cache, source, { trust })).val).toMatchObject({ restored: 5, unknown: 0 });
    expect((await cache.user.getMany(["1", "zoë 😀", "rich", "tagged"])).val).toEqual([
      { name: "Ada", roles: ["admin"], score: 1.5 },
      "naïve\n",
      { at: new Date(0), n: 1n },
      0,
    ]);
    expect((await inspect(cache.user, "tagged")).tiers[0].entry).toMatchObject({ tags: ["org:1"] });
    expect((await cache.page.lookup("/")).val).toMatchObject({
      freshUntil: START + 1000,
      staleUntil: Infinity,
    });
  }

  const utf16 = (text: string) => Buffer.from(text, "utf16le");
  const crlf = FIXTURE.replaceAll("\n", "\r\n");
  const reordered = (_: string, member: unknown) =>
    member?.constructor === Object ? Object.fromEntries(Object.entries(member).reverse()) : member;

  describe.each(
    Object.entries({
      "version 1": Buffer.from(FIXTURE),
      "a BOM, CRLF and blank lines": Buffer.from(`\ufeff\r\n${crlf.replaceAll("\r\n", " \r\n\r\n")}`),
      "lone CRs and no last line end": Buffer.from(LINES.join("\r")),
      "UTF-16 from PowerShell": utf16(`\ufeff${crlf}`),
      "UTF-16 without a BOM": utf16(crlf),
      "big-endian UTF-16": utf16(`\ufeff${crlf}`).swap16(),
      "what another JSON writer makes of it": Buffer.from(
        LINES.map((line) => JSON.stringify(JSON.parse(line), reordered)).join("\n"),
      ),
    }),
  )("%s", (_name, bytes) => {
    it("opens whole", () => expectFixture(bytes));
    it("opens a byte at a time", () =>
      expectFixture(Readable.from([...bytes].map((byte) => Uint8Array.of(byte)))));
  });

  it("opens snapshots that were joined, and counts a key that comes again as present", async () => {
    const { val } = await restore(cacheOver(), `${FIXTURE}\ufeff${FIXTURE}`, { trust });
    expect(val).toMatchObject({ restored: 4, present: 4, unknown: 2 });
  });

  it("notices a file that is cut short at any byte", async () => {
    for (let length = 0; length < FIXTURE.trimEnd().length; length++) {
      const { err } = await restore(cacheOver(), FIXTURE.slice(0, length), { trust });
      expect(err?.message, `${length}`).toMatch(/cut short|empty|not its head/);
    }
  });

  it.each([
    ["a changed value", FIXTURE.replace("admin", "admim"), /^Line 2 .* checksum/],
    ["a changed deadline", FIXTURE.replace(`${START + 10_000}`, `${START + 90_000}`), /^Line 2 .* checksum/],
    [
      "broken JSON after blank lines",
      `\r\n\r\n${crlf.replace('"rich"', "rich")}`,
      /^Line 6 .* not a JSON object/,
    ],
    ["a record that is not an object", LINES.with(2, "null").join("\n"), /^Line 3 .* not a JSON object/],
    ["a missing record", LINES.toSpliced(2, 1).join("\n"), /^Line 6 .* than the 4 before/],
    ["a record after the end", FIXTURE + LINES[1], /^Line 8 .* after its end/],
    ["a second head", [LINES[0], ...LINES].join("\n"), /^Line 2 .* cut short/],
    ["a later version", FIXTURE.replace('"version":1', '"version":2'), /^Line 1 .* upgrade/],
    ["another kind of file", "name,secret\n", /^Line 1 .* not its head/],
    ["a JSON array", `[${LINES}]`, /^Line 1 .* not a JSON array/],
    ["a version as text", FIXTURE.replace('"version":1', '"version":"1"'), /^Line 1 .* no number/],
    ["gzip", gzipSync(FIXTURE), /decompressed first/],
    ["a response without a body", null, /must be a stream, bytes or text/],
  ])("names %s, and quotes none of it", async (_name, source, message) => {
    const { err } = await restore(cacheOver(), source, { trust });
    expect(err).toMatchObject({ code: "invalid_argument", message: expect.stringMatching(message) });
    expect(err.message).not.toMatch(/adm|secret|rich/);
  });

  it("keeps what came before a damaged line, takes nothing after it, and cancels the stream", async () => {
    const cache = cacheOver();
    const [cancel, onProgress] = [vi.fn(), vi.fn()];
    const start = (controller) => controller.enqueue(Buffer.from(LINES.with(2, "{").join("\n")));
    await restore(cache, new ReadableStream({ start, cancel }), { trust, onProgress });
    expect([(await cache.user.has("1")).val, (await cache.user.has("rich")).val]).toEqual([true, false]);
    expect(onProgress.mock.lastCall[0].restored).toBe(1);
    expect(cancel).toHaveBeenCalled();
  });
});
