import { describe, expect, it, vi } from "vitest";
import { LEASE_MEMORY } from "../../src/fleet/history.ts";
import type { Subject } from "./suite.ts";
import { History, LONG, numbered, ODD_TEXTS } from "./suite-history.ts";

const RELEASE = { renew: true, ms: 0 };

/** The contract of `Engine.exchange` for leases. */
export function describeLeases(subject: Subject): void {
  describe("a lease", () => {
    it("blocks others with its holder, its time left and the position at which it was taken", async () => {
      const history = History.of(subject);
      const lease = { keys: ["la"], holder: "first", ms: LONG, renew: false, over: "" };
      expect((await history.send({ record: ["ka"], lease })).blocker).toBeUndefined();
      await history.send({ record: ["kb"] });

      const blocker = await history.lease("second", ["la"]);
      expect(blocker).toEqual({ holder: "first", seq: 1, ms: expect.any(Number), key: "la" });
      expect(blocker?.ms).toBeGreaterThan(LONG - 60_000);
      expect(blocker?.ms).toBeLessThanOrEqual(LONG);
      expect(await history.lease("first", ["la"])).toBeUndefined();
      expect(await History.of(subject).lease("second", ["la"])).toBeUndefined();
    });

    it("goes to exactly one of many that ask at once", async () => {
      const { name } = History.of(subject);
      const holders = numbered(20, "holder");
      const blockers = await Promise.all(
        holders.map((each) => History.of(subject, name).lease(each, ["la"])),
      );
      const winners = holders.filter((_, at) => !blockers[at]);
      expect(winners).toHaveLength(1);
      expect(blockers.filter((blocker) => blocker?.holder === winners[0])).toHaveLength(19);
    });

    it("takes all of 5,000 keys or none, and releases them", async () => {
      const history = History.of(subject);
      const keys = numbered(5000, "l");
      await history.lease("first", ["l4999"]);
      expect((await history.lease("second", keys))?.holder).toBe("first");
      expect(await history.lease("first", keys)).toBeUndefined();
      for (const key of ["l0", "l2500", "l4998"]) {
        expect((await history.lease("second", [key]))?.holder).toBe("first");
      }
      await history.lease("first", keys, RELEASE);
      expect(await history.lease("second", keys)).toBeUndefined();
    });

    it("is renewed and released by its holder only, and keeps its position", async () => {
      const history = History.of(subject);
      await history.lease("first", ["la"]);
      await history.send({ record: ["ka"] });
      expect(await history.lease("second", ["la"], RELEASE)).toBeUndefined();
      await history.lease("first", ["la", "lb"], { renew: true, ms: 3 * LONG });

      const blocker = await history.lease("second", ["la"]);
      expect(blocker).toMatchObject({ holder: "first", seq: 0 });
      expect(blocker?.ms).toBeGreaterThan(2 * LONG);
      expect(await history.lease("second", ["lb"])).toBeUndefined();

      await history.lease("first", ["la"], RELEASE);
      // A renewal that was overtaken by the release.
      await history.lease("first", ["la"], { renew: true });
      expect(await history.lease("second", ["la"])).toBeUndefined();
    });

    it("is taken over from the holder that is named, and from no other", async () => {
      const history = History.of(subject);
      await history.lease("first", ["la"]);
      await history.send({ record: ["ka"] });
      expect(await history.lease("second", ["la"], { over: "first" })).toBeUndefined();
      await history.lease("first", ["la"], RELEASE);
      expect(await history.lease("third", ["la"], { over: "first" })).toMatchObject({
        holder: "second",
        seq: 1,
      });
    });

    it("runs out, and cannot be renewed after that", async () => {
      const history = History.of(subject);
      await history.lease("dead", ["la", "lb"], { ms: 30 });
      // The backend's clock cannot be set by hand.
      await vi.waitUntil(async () => !(await history.lease("second", ["la"])), {
        timeout: 30_000,
        interval: 10,
      });
      await history.lease("dead", ["la", "lb"], { renew: true });
      expect(await history.lease("third", ["lb"])).toBeUndefined();
      expect((await history.lease("third", ["la"]))?.holder).toBe("second");
    });

    it("names the first of the wanted keys that is not free", async () => {
      const history = History.of(subject);
      await history.lease("first", ["la"]);
      await history.lease("second", ["lb"]);
      expect(await history.lease("third", ["lc", "lb", "la"])).toMatchObject({ holder: "second", key: "lb" });
      expect(await history.lease("third", ["la", "lb"])).toMatchObject({ holder: "first", key: "la" });
    });

    it("tells its next holder that it was released a moment ago, and nobody else", async () => {
      const history = History.of(subject);
      const take = async (keys: string[]) =>
        (await history.send({ lease: { keys, holder: "next", ms: LONG, renew: false, over: "" } }))
          .leaseEndedAgo;
      await history.lease("first", ["la"]);
      await history.lease("first", ["la"], RELEASE);
      expect(await take(["lb", "la"])).toBeLessThan(LEASE_MEMORY);
      expect(await take(["lc"])).toBeUndefined();
    });

    it("keeps odd keys and holders as they are, and apart from changes", async () => {
      const history = History.of(subject);
      await history.send({ record: ["true"] });
      for (const text of ODD_TEXTS) expect(await history.lease(text, [text])).toBeUndefined();
      const blockers = await Promise.all(ODD_TEXTS.map((text) => history.lease("other", [text])));
      expect(blockers.map((blocker) => blocker?.holder)).toEqual(ODD_TEXTS);
      expect(await history.from(0, { lookup: ODD_TEXTS })).toMatchObject({
        seq: 1,
        delta: [["true", 1]],
        found: [["true", 1]],
      });
    });
  });
}
