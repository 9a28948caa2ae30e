import { describe, expect, it } from "vitest";
import { MAX_DELTA, MAX_RULES, type Position } from "../../src/fleet/history.ts";
import type { Subject } from "./suite.ts";
import { History, numbered, ODD_TEXTS, sorted, unique } from "./suite-history.ts";

const at = (seq: number, changes: string[]) => sorted(changes.map((change): Position => [change, seq]));

/** The contract of `CoordinatorBackend.exchange`, leases apart. */
export function describeExchange(subject: Subject): void {
  describe("a history", () => {
    it("starts empty at 0, under an epoch that every client then sees", async () => {
      const history = History.of(subject);
      const first = await history.send({ lookup: ["ka"], rulesSince: 0 });
      expect(first).toEqual({ epoch: expect.stringMatching(/./), seq: 0, floor: 0, found: [] });
      expect(await History.of(subject, history.name).send()).toEqual(first);
      expect(await history.from(0)).toEqual({ ...first, delta: [] });
    });

    it("gives the changes of one exchange one position, and keeps the latest of each", async () => {
      const history = History.of(subject);
      await history.send({ record: ["ka", "kb", "r1"] });
      const reply = await history.from(1, { record: ["kb"], lookup: ["ka", "kb", "kc"] });
      expect(reply).toMatchObject({ seq: 2, floor: 0, delta: [["kb", 2]] });
      expect(Object.fromEntries(reply.found)).toEqual({ ka: 1, kb: 2 });
      expect(Object.fromEntries((await history.from(0)).delta ?? [])).toEqual({ ka: 1, kb: 2, r1: 1 });
      expect(await history.from(2)).toMatchObject({ seq: 2, delta: [] });
    });

    it("gives concurrent recordings one epoch and a position each", async () => {
      const { name } = History.of(subject);
      const replies = await Promise.all(
        numbered(20).map((change) => History.of(subject, name).send({ record: [change] })),
      );
      expect(new Set(replies.map(({ epoch }) => epoch)).size).toBe(1);
      expect(replies.map(({ seq }) => seq).sort((a, b) => a - b)).toEqual(replies.map((_, each) => each + 1));
    });

    it("gives no delta to a caller of another epoch, however far ahead, and stays as it is", async () => {
      const history = History.of(subject);
      const { epoch } = await history.send({ record: ["ka"] });
      const reply = await history.send({ epoch: "other", since: 99, lookup: ["ka"] });
      expect(reply).toEqual({ epoch, seq: 1, floor: 0, found: [["ka", 1]] });
    });

    it("gives the rules after a position, and none for -1", async () => {
      const history = History.of(subject);
      await history.send({ record: ["r1", "ka"] });
      await history.send({ record: ["r2"] });
      const rulesSince = async (seq: number) => (await history.send({ rulesSince: seq })).found.join(" ");
      expect(await rulesSince(-1)).toBe("");
      expect(await rulesSince(0)).toBe("r1,1 r2,2");
      expect(await rulesSince(1)).toBe("r2,2");
      expect(await rulesSince(2)).toBe("");
    });

    it("drops the oldest names past `keep`, and raises the floor to them", async () => {
      const history = History.of(subject);
      for (const change of ["r1", "ka", "kb", "kc", "ka"]) await history.send({ record: [change], keep: 3 });
      expect((await history.send()).floor).toBe(0);

      const reply = await history.from(3, { record: ["kd"], keep: 3, lookup: ["ka", "kb", "kc"] });
      expect(reply).toMatchObject({ seq: 6, floor: 3 });
      expect(Object.fromEntries(reply.found)).toEqual({ ka: 5, kc: 4 });
      expect(Object.fromEntries(reply.delta ?? [])).toEqual({ ka: 5, kc: 4, kd: 6 });
      expect((await history.from(2)).delta).toBeUndefined();
    });

    it("raises the floor to an exchange that is itself larger than `keep`", async () => {
      const history = History.of(subject);
      await history.send();
      const reply = await history.from(0, { record: numbered(5), keep: 2, lookup: numbered(5) });
      expect(reply).toMatchObject({ seq: 1, floor: 1, delta: undefined });
      expect(reply.found.length).toBeLessThanOrEqual(2);
    });

    it("keeps MAX_RULES rules whatever `keep` is, and never lowers the floor", async () => {
      const history = History.of(subject);
      await history.send({ record: ["ka"], keep: 1 });
      await history.send({ record: ["r-oldest"], keep: 1 });
      const rules = numbered(MAX_RULES - 1, "r");
      expect((await history.send({ record: rules, keep: 1 })).floor).toBe(0);

      const reply = await history.send({ record: ["r-newest"], keep: 1, rulesSince: 0 });
      expect(reply.floor).toBe(2);
      expect(reply.found).toEqual([["r-newest", 4], ...(at(3, rules) ?? [])]);
      expect((await history.send({ record: ["kb"], keep: 1 })).floor).toBe(2);
    });

    it("gives a delta of MAX_DELTA names and rules together, and none of more", async () => {
      const history = History.of(subject);
      const changes = [...numbered(MAX_DELTA - 10), ...numbered(10, "r")];
      await history.send();
      expect((await history.from(0, { record: changes })).delta).toEqual(at(1, changes));
      // A change that comes again counts once.
      expect((await history.from(0, { record: ["k0"] })).delta).toHaveLength(MAX_DELTA);
      expect(await history.from(0, { record: ["r-more"] })).toMatchObject({ seq: 3, delta: undefined });
      expect((await history.from(1)).delta).toHaveLength(2);
    });

    it("gives a longer delta, and keeps more rules, when it is asked to", async () => {
      const history = History.of(subject);
      await history.send();
      await history.send({ record: numbered(1000) });
      await history.send({ record: numbered(1000, "r"), maxRules: 1000 });
      expect(await history.from(0, { maxDelta: 1999 })).toMatchObject({ floor: 0, delta: undefined });
      expect((await history.from(0, { maxDelta: 2000 })).delta).toHaveLength(2000);
      expect((await history.send({ rulesSince: 0, maxDelta: 1 })).found).toHaveLength(1000);
    });

    it("takes 1,000 changes and 3,000 lookups at once", async () => {
      const history = History.of(subject);
      const names = numbered(3000, "k".repeat(190));
      await history.send({ record: names.slice(0, 1000) });
      const reply = await history.from(0, { record: names.slice(2000), lookup: names });
      expect(reply.delta).toBeUndefined();
      const expected = [at(1, names.slice(0, 1000)), at(2, names.slice(2000))].flatMap((some) => some ?? []);
      expect(reply.found).toEqual(sorted(expected));
    });

    it("gives every text back as it was, and keeps texts apart", async () => {
      const history = History.of(subject);
      const rules = [...ODD_TEXTS.map((text) => `r${text}`), "r", `r${"😀".repeat(2047)}`];
      await history.send();
      const reply = await history.from(0, { record: [...ODD_TEXTS, ...rules] });
      expect(reply.delta).toEqual(at(1, [...ODD_TEXTS, ...rules]));
      expect((await history.send({ rulesSince: 0 })).found).toEqual(at(1, rules));

      const some = ODD_TEXTS.filter((_, each) => each % 2);
      expect((await history.from(1, { record: some })).delta).toEqual(at(2, some));
      expect(Object.fromEntries((await history.send({ lookup: ODD_TEXTS })).found)).toEqual(
        Object.fromEntries(ODD_TEXTS.map((text) => [text, some.includes(text) ? 2 : 1])),
      );
    });

    it("is apart from histories with similar names", async () => {
      const start = unique();
      const ends = ["", ".a", ".A", ".a.a", "._", ".%", ".%0061", ".~", ".-", "a".repeat(388)];
      const histories = [...ends, `${"a".repeat(387)}b`].map((end) => History.of(subject, start + end));
      for (const [each, history] of histories.entries()) await history.send({ record: [`k${each}`] });
      for (const [each, history] of histories.entries()) {
        expect(await history.from(0)).toMatchObject({ seq: 1, delta: [[`k${each}`, 1]] });
      }
    });

    it("starts anew, without names, rules or leases, for a caller that is ahead of it", async () => {
      const history = History.of(subject);
      await history.send({ record: ["ka"] });
      const { epoch } = await history.send({ record: ["kb", "r1"], keep: 1 });
      await history.lease("holder", ["la"]);

      const reply = await history.from(3, { record: ["kc"], lookup: ["kb", "kc"], rulesSince: 0 });
      expect(reply).toEqual({ epoch: expect.any(String), seq: 1, floor: 0, found: [["kc", 1]] });
      expect(reply.epoch).not.toBe(epoch);
      expect(await history.lease("another", ["la"])).toBeUndefined();
      // The others that were ahead do not start it again.
      expect((await history.send({ epoch, since: 3 })).epoch).toBe(reply.epoch);
    });

    it("never uses an epoch again, even for a request that is sent again after a flush", async () => {
      const history = History.of(subject);
      const request = { nonce: unique(), record: ["ka"] };
      const { epoch } = await history.send(request);
      await history.send({ record: ["kb"] });
      await subject.flush();
      expect(await history.send(request)).toMatchObject({ seq: 1, floor: 0 });
      expect(history.epoch).not.toBe(epoch);
      expect((await history.from(0)).delta).toEqual([["ka", 1]]);
    });
  });
}
