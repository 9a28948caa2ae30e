import { unwrap } from "cairn-cache";
import { describe, expect, it } from "vitest";
import type { Subject } from "./suite.ts";
import { Fleet, gate, type Isolate } from "./suite-fleet.ts";
import { numbered, unique } from "./suite-history.ts";

const FAILED = { code: "coordinator_failed" };

async function until(holds: () => boolean): Promise<void> {
  // Not `vi.waitUntil`, whose time limit would be one more way to fail on a busy machine.
  while (!holds()) await new Promise((resolve) => setTimeout(resolve, 2));
}

/** A fleet in which `reader` holds `k` and `other` in memory. */
async function warm(fleet: Fleet): Promise<[writer: Isolate, reader: Isolate]> {
  const [writer, reader] = [fleet.isolate(), fleet.isolate()];
  unwrap(await writer.user.setMany(["k", "other"].map((key) => [key, "old"])));
  expect(await reader.read("k", "other")).toEqual(["old", "old"]);
  return [writer, reader];
}

/** What a coordinator costs, and what happens when it loses data or cannot be reached. */
export function describeOperation(subject: Subject): void {
  describe("round trips", () => {
    it("are one for a cold isolate, for key, tags and rules together", async () => {
      const fleet = new Fleet(subject);
      const writer = fleet.isolate();
      unwrap(await writer.user.set("k", "value", { tags: ["red", "big"] }));
      unwrap(await writer.user.remove(numbered(1100, "other")));
      unwrap(await writer.user.invalidate({ prefix: "other" }));

      const cold = fleet.isolate();
      expect(await cold.user.swr("k", () => "loaded", { tags: ["red", "big"] })).toEqual({ val: "value" });
      expect(cold.trips).toBe(1);
    });

    it("are one in each maxLag, though coordinator and client are rebuilt per request", async () => {
      const fleet = new Fleet(subject);
      const [, reader] = await warm(fleet);
      reader.trips = 0;
      for (let lags = 0; lags < 3; lags++) {
        for (let request = 0; request < 10; request++) {
          reader.reconnect();
          expect((await reader.user.lookup("k")).val).toMatchObject({ value: "old", tier: "memory" });
        }
        expect(reader.trips).toBe(lags);
        fleet.lag();
      }
    });
  });

  describe("loads", () => {
    it("are one for concurrent cold reads in several isolates", async () => {
      const fleet = new Fleet(subject);
      const isolates = Array.from({ length: 4 }, () => fleet.isolate());
      const origin = gate<string>();
      let loads = 0;
      const load = () => {
        loads++;
        return origin.opened;
      };
      const reads = isolates.flatMap((isolate) => numbered(25).map(() => isolate.user.swr("k", load)));
      // An isolate asks once while it reads the tier, and once for the lease. If it asks again, it was told to wait.
      await until(() => loads > 1 || (loads > 0 && isolates.filter(({ trips }) => trips > 2).length >= 3));
      origin.open("value");
      expect(await Promise.all(reads)).toEqual(reads.map(() => ({ val: "value" })));
      expect(loads).toBe(1);
    });

    it("pass to a waiter when the holder's loader fails", async () => {
      const fleet = new Fleet(subject);
      const [holder, waiter] = [fleet.isolate(), fleet.isolate()];
      const [started, failing] = [gate(), gate()];
      const failed = holder.user.swr("k", async () => {
        started.open();
        await failing.opened;
        throw new Error("The origin is down");
      });
      await started.opened;
      const waiting = waiter.user.swr("k", () => "value");
      await until(() => waiter.trips > 1);
      failing.open();
      expect((await failed).err?.code).toBe("load_failed");
      expect(await waiting).toEqual({ val: "value" });
    });

    it.each([
      ["finds nothing", () => undefined],
      ["fails", () => Promise.reject(new Error("The origin is down"))],
    ])("all go on at once when the holder's loader %s", async (_, outcome) => {
      const fleet = new Fleet(subject, { secret: "sixteen characters or more" });
      const [started, ending, allLoading] = [gate(), gate(), gate()];
      const holding = fleet.isolate().user.swr("k", () => {
        started.open();
        return ending.opened.then(outcome);
      });
      await started.opened;
      const waiters = Array.from({ length: 3 }, () => fleet.isolate());
      let loads = 0;
      // No loader ends before all three have begun, so waiters that took turns would never finish.
      const load = (keys: string[]) => {
        if (++loads === waiters.length) allLoading.open();
        return allLoading.opened.then(() => keys.map(() => undefined));
      };
      const reads = waiters.map((waiter, at) => waiter.user.swrMany([`own${at}`, "k"], load));
      await until(() => waiters.every(({ trips }) => trips > 2));
      ending.open();
      await holding;
      expect(await Promise.all(reads)).toEqual(waiters.map(() => ({ val: [undefined, undefined] })));
    });

    it("do not wait for a holder whose key was removed meanwhile", async () => {
      const fleet = new Fleet(subject);
      const [started, origin] = [gate(), gate<string>()];
      const outdated = fleet.isolate().user.swr("k", () => {
        started.open();
        return origin.opened;
      });
      await started.opened;
      unwrap(await fleet.isolate().user.remove("k"));
      expect(await fleet.isolate().user.swr("k", () => "new")).toEqual({ val: "new" });
      origin.open("old");
      await outdated;
      expect(await fleet.isolate().read("k")).not.toEqual(["old"]);
    });
  });

  describe("what cannot be proved good", () => {
    it("is a miss after a flush, and the fleet goes on", async () => {
      const fleet = new Fleet(subject);
      const [writer, reader] = await warm(fleet);
      unwrap(await writer.user.invalidate({ prefix: "k" }));
      await subject.flush();
      fleet.lag();
      for (const isolate of [fleet.isolate(), reader, writer]) {
        expect(await isolate.read("k", "other")).toEqual([undefined, undefined]);
      }

      unwrap(await writer.user.set("k", "new"));
      expect(await reader.read("k")).toEqual(["new"]);
      unwrap(await writer.user.remove("k"));
      fleet.lag();
      expect(await reader.read("k")).toEqual([undefined]);
    });

    it("is a miss once the history is trimmed past it, unless the isolate kept up", async () => {
      const fleet = new Fleet(subject, { maxHistory: 3 });
      const [writer, asleep] = await warm(fleet);
      const awake = fleet.isolate();
      unwrap(await writer.user.set("tagged", "old", { tags: ["red"] }));
      for (const isolate of [asleep, awake]) await isolate.read("tagged", "other");

      for (const tag of ["red", ...numbered(4)]) {
        unwrap(await writer.user.invalidate({ tags: [tag] }));
        fleet.lag();
        expect(await awake.read("tagged", "other")).toEqual([undefined, "old"]);
      }
      for (const isolate of [asleep, fleet.isolate()]) {
        expect(await isolate.read("tagged", "other")).toEqual([undefined, undefined]);
      }
    });
  });

  describe("in an outage", () => {
    it.each([
      ["serve", "old"],
      ["bypass", "origin"],
    ] as const)('"%s" reads give the %s value, and nothing missed is served after', async (onOutage, val) => {
      const fleet = new Fleet(subject, { onOutage });
      const [writer, reader] = await warm(fleet);
      reader.isCutOff = true;
      unwrap(await writer.user.remove("k"));
      fleet.lag();
      expect(await reader.user.swr("k", () => "origin")).toEqual({ val });
      await reader.ctx.drain();
      expect(reader.errors).toMatchObject([FAILED]);

      unwrap(await writer.user.invalidate({ prefix: "k" }));
      reader.isCutOff = false;
      expect(await reader.read("k", "other")).toEqual([undefined, "old"]);
    });

    it("every write and invalidation gives an err, and works again after", async () => {
      const fleet = new Fleet(subject);
      const [{ user }, reader] = await warm(fleet);
      const writes = [
        () => reader.user.set("k", "new"),
        () => reader.user.remove("k"),
        () => reader.user.expire("k"),
        () => reader.user.invalidate({ tags: ["red"] }),
        () => reader.user.clear(),
      ];
      reader.isCutOff = true;
      for (const write of writes) expect((await write()).err).toMatchObject(FAILED);
      reader.isCutOff = false;
      for (const write of writes) expect(await write()).toEqual({ val: undefined });
      fleet.lag();
      expect(await user.get("other")).toEqual({ val: undefined });
    });
  });

  describe("a change that gave err", () => {
    it.each([
      ["a read", (isolate: Isolate) => isolate.user.get("other")],
      ["a write", (isolate: Isolate) => isolate.user.set("unrelated", "new")],
    ])("is sent again with the next exchange that succeeds, which is %s", async (_, next) => {
      const fleet = new Fleet(subject);
      const [writer, reader] = await warm(fleet);
      unwrap(await writer.user.set("tagged", "old", { tags: ["red"] }));
      await reader.read("tagged");
      writer.isCutOff = true;
      expect((await writer.user.remove("k")).err).toMatchObject(FAILED);
      expect((await writer.user.invalidate({ tags: ["red"] })).err).toMatchObject(FAILED);
      writer.isCutOff = false;
      fleet.lag();
      expect(await reader.read("k", "tagged")).toEqual(["old", "old"]);

      unwrap<unknown>(await next(writer));
      await writer.ctx.drain();
      fleet.lag();
      expect(await reader.read("k", "tagged", "other")).toEqual([undefined, undefined, "old"]);
    });
  });

  describe("options", () => {
    it("`secret` leaves no key, tag, selector or name in clear text", async () => {
      async function wordsHeld(options: object): Promise<string[]> {
        await subject.flush();
        const { cache, ctx } = new Fleet(subject, { prefix: "Tenant", ...options }).isolate();
        unwrap(await cache.team.set("Written", 1));
        unwrap(await cache.team.expire("Expired"));
        unwrap(await cache.team.invalidate({ tags: ["Tagged"] }));
        unwrap(await cache.team.invalidate({ pattern: "Pattern*" }));
        // From inside the loader, while the lease is held.
        const held = unwrap(await cache.team.swr("Leased", async () => subject.dump())) as string;
        await ctx.drain();
        return words.filter((word) => held.includes(word));
      }
      const words = ["Written", "Expired", "Tagged", "Pattern", "Leased", "Tenant"];
      // A backend may know a history by a hash of its name even without a secret.
      expect(await wordsHeld({})).toEqual(expect.arrayContaining(words.slice(0, 4)));
      expect(await wordsHeld({ secret: "sixteen characters or more" })).toEqual([]);
    });

    it("`prefix` keeps the invalidations of two applications apart", async () => {
      const start = unique();
      const fleets = [`${start}{a}:😀`, `${start}{a}:😁`].map((prefix) => new Fleet(subject, { prefix }));
      const [ours, theirs] = fleets as [Fleet, Fleet];
      const [[writer, reader], [, neighbour]] = [await warm(ours), await warm(theirs)];
      unwrap(await writer.user.clear());
      ours.lag();
      expect(await reader.read("k")).toEqual([undefined]);
      expect(await neighbour.read("k")).toEqual(["old"]);
      expect(await theirs.isolate().read("k")).toEqual(["old"]);
    });
  });
}
