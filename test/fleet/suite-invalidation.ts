import { type CacheNamespace, invalidate, type Result, unwrap } from "cairn-cache";
import { describe, expect, it } from "vitest";
import { MapStore } from "../support/map-store.ts";
import type { Subject } from "./suite.ts";
import { Fleet, gate, type Isolate, threeFieldStore } from "./suite-fleet.ts";
import { numbered } from "./suite-history.ts";

const TAGS = { "a:1": ["red"], "a:2": ["red", "big"], "b:1": ["big"], "b:22": [] };
const KEYS = Object.keys(TAGS);
const [OLD, GONE] = ["old", undefined];

type Change = (user: CacheNamespace<unknown>) => Promise<Result<void>>;

const CHANGES: [string, Change, unknown[]][] = [
  ["set", (user) => user.set("a:1", "new"), ["new", OLD, OLD, OLD]],
  ["remove", (user) => user.remove(["a:1", "b:1"]), [GONE, OLD, GONE, OLD]],
  ["any of two tags", (user) => user.invalidate({ tags: ["red", "big"] }), [GONE, GONE, GONE, OLD]],
  [
    "all of two tags",
    (user) => user.invalidate({ tags: ["red", "big"], match: "all" }),
    [OLD, GONE, OLD, OLD],
  ],
  ["a prefix", (user) => user.invalidate({ prefix: "b:" }), [OLD, OLD, GONE, GONE]],
  ["a pattern", (user) => user.invalidate({ pattern: "?:2*" }), [OLD, GONE, OLD, GONE]],
  ["clear", (user) => user.clear(), [GONE, GONE, GONE, GONE]],
];

/** A writer and a reader that both hold every key in memory. */
async function warm(fleet: Fleet): Promise<[writer: Isolate, reader: Isolate]> {
  const [writer, reader] = [fleet.isolate(), fleet.isolate()];
  for (const [key, tags] of Object.entries(TAGS)) unwrap(await writer.user.set(key, OLD, { tags }));
  expect(await reader.read(...KEYS)).toEqual([OLD, OLD, OLD, OLD]);
  return [writer, reader];
}

/** What one isolate changes, every other one stops serving. */
export function describeInvalidation(subject: Subject): void {
  describe.each([
    ["a shared store", () => new MapStore(), {}],
    ["a three-field store, with a secret", threeFieldStore, { secret: "sixteen characters or more" }],
  ])("over %s", (_, store, options) => {
    it.each(CHANGES)("%s holds at once here, within maxLag elsewhere", async (_, change, expected) => {
      const fleet = new Fleet(subject, options, store());
      const [writer, reader] = await warm(fleet);
      unwrap(await writer.cache.team.set("a:1", "team", { tags: ["red", "big"] }));

      unwrap(await change(writer.user));
      expect(await writer.read(...KEYS)).toEqual(expected);
      expect(await fleet.isolate().read(...KEYS)).toEqual(expected);
      fleet.lag();
      expect(await reader.read(...KEYS)).toEqual(expected);
      expect(await reader.cache.team.get("a:1")).toEqual({ val: "team" });
      expect([...writer.errors, ...reader.errors]).toEqual([]);
    });
  });

  describe("across isolates", () => {
    it("expire leaves the value, and has the next swr refresh it", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = await warm(fleet);
      unwrap(await writer.user.expire("a:1"));
      fleet.lag();
      for (const isolate of [reader, fleet.isolate()]) {
        expect((await isolate.user.lookup("a:1")).val).toMatchObject({ value: OLD, status: "stale" });
        expect((await isolate.user.lookup("a:2")).val).toMatchObject({ value: OLD, status: "fresh" });
      }
      expect(await reader.user.swr("a:1", () => "new")).toEqual({ val: OLD });
      await reader.ctx.drain();
      expect((await reader.user.lookup("a:1")).val).toMatchObject({ value: "new", status: "fresh" });
    });

    it("invalidates a tag in every namespace of a cache", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = await warm(fleet);
      unwrap(await reader.cache.team.set("t", OLD, { tags: ["red"] }));
      unwrap(await invalidate(writer.cache, { tags: ["red"] }));
      fleet.lag();
      expect(await reader.read(...KEYS)).toEqual([GONE, GONE, OLD, OLD]);
      expect(await reader.cache.team.get("t")).toEqual({ val: GONE });
    });

    it("serves what is loaded after an invalidation", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = await warm(fleet);
      unwrap(await writer.user.invalidate({ tags: ["red"] }));
      unwrap(await writer.user.clear());
      expect(await writer.user.swr("a:1", () => "new", { tags: ["red"] })).toEqual({ val: "new" });
      await writer.ctx.drain();
      fleet.lag();
      expect(await reader.read("a:1")).toEqual(["new"]);
      expect(await fleet.isolate().read("a:1")).toEqual(["new"]);
    });

    it("never serves a load whose tag was invalidated while it ran", async () => {
      const fleet = new Fleet(subject);
      const loader = fleet.isolate();
      const [started, origin] = [gate(), gate<string>()];
      const loading = loader.user.swr("k", (_, load) => {
        started.open();
        return origin.opened.finally(() => load.set({ tags: ["late"] }));
      });
      await started.opened;
      unwrap(await fleet.isolate().user.invalidate({ tags: ["late"] }));
      origin.open(OLD);
      await loading;
      await loader.ctx.drain();

      expect(await fleet.isolate().read("k")).toEqual([GONE]);
      fleet.lag();
      expect(await loader.read("k")).toEqual([GONE]);
    });

    it("sees a change on the next read with a maxLag of 0", async () => {
      const [writer, reader] = await warm(new Fleet(subject, { maxLag: 0 }));
      unwrap(await writer.user.remove("a:1"));
      expect(await reader.read("a:1", "a:2")).toEqual([GONE, OLD]);
    });

    it("removes keys and tags that a backend could damage", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = [fleet.isolate(), fleet.isolate()];
      const texts = ["", "123", "nul\0", "\ud800", "😀".repeat(200), "k".repeat(60_000)];
      const [tagged, tag] = ["tagged", "\0\udc00'\""];
      unwrap(await writer.user.setMany([...texts, "kept"].map((key) => [key, OLD])));
      unwrap(await writer.user.set(tagged, OLD, { tags: [tag] }));
      expect(await reader.read(...texts, tagged)).not.toContain(GONE);

      unwrap(await writer.user.remove(texts));
      unwrap(await writer.user.invalidate({ tags: [tag] }));
      fleet.lag();
      expect(await reader.read(...texts, tagged, "kept")).toEqual([...texts.map(() => GONE), GONE, OLD]);
    });

    it("fetches the changes that it skipped, in place of asking about each entry", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = [fleet.isolate(), fleet.isolate()];
      const keys = numbered(100);
      unwrap(await reader.user.setMany(keys.map((key) => [key, OLD])));
      unwrap(await writer.user.remove(["k50", ...numbered(2500, "other")]));
      fleet.lag();
      reader.trips = 0;
      for (const key of keys) expect(await reader.read(key)).toEqual([key === "k50" ? GONE : OLD]);
      // A sync, which is two requests on Upstash, a lookup, one that also brings the changes, and one for k50.
      expect(reader.trips).toBeLessThanOrEqual(5);
    });

    it("loses no change and no other entry when an isolate falls more than a delta behind", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = await warm(fleet);
      unwrap(await writer.user.remove(["a:1", ...Array.from({ length: 1200 }, (_, at) => `other${at}`)]));
      fleet.lag();
      expect(await reader.read(...KEYS)).toEqual([GONE, OLD, OLD, OLD]);
    });
  });
}
