import fc from "fast-check";
import { expect, it } from "vitest";
import { type Exchange, MAX_RULES, type Reply } from "../../src/fleet/history.ts";
import { MemoryHistories } from "../support/memory-engine.ts";
import type { Subject } from "./suite.ts";
import { History, LONG, numbered, ODD_TEXTS, requestOf, sorted } from "./suite-history.ts";

const NAMES = [...numbered(8), ...ODD_TEXTS.filter((_, at) => at % 6 === 0)];
const HOLDERS = ["one", "two", "123"];

const rarely = <T>(usual: fc.Arbitrary<T>, rare: fc.Arbitrary<T>, odds: number) =>
  fc.oneof({ arbitrary: usual, weight: odds }, { arbitrary: rare, weight: 1 });
const few = (texts: string[], minLength = 0) => fc.shuffledSubarray(texts, { minLength, maxLength: 3 });

const steps = fc.record({
  caller: rarely(fc.constant("follower"), fc.constantFrom("new", "stranger"), 6),
  /** How far the caller is behind. Below 0, the history was rolled back. */
  behind: rarely(fc.nat(12), fc.constant(-1), 30),
  record: rarely(
    few([...NAMES, "r1", "r2", 'r{"prefix":"😀"}']),
    fc.constantFrom(numbered(600), numbered(550, "t"), numbered(MAX_RULES - 1, "rule")),
    5,
  ),
  lookup: few(NAMES),
  rulesBehind: fc.option(fc.nat(8), { freq: 2 }),
  lease: fc.option(
    fc
      .record({
        keys: few(["la", "lb", "lc", "123"], 1),
        holder: fc.constantFrom(...HOLDERS),
        over: fc.constantFrom("", "", ...HOLDERS),
        kind: fc.constantFrom("take", "take", "renew", "release"),
      })
      .map(({ kind, ...lease }) => ({ ...lease, renew: kind !== "take", ms: kind === "release" ? 0 : LONG })),
    { nil: undefined, freq: 3 },
  ),
});

/** What two backends must agree on. Which changes they still hold at the floor, or below it, is their choice. */
const essenceOf = ({ seq, floor, delta, found, blocker }: Reply) => ({
  seq,
  floor,
  delta: sorted(delta),
  found: sorted(found.filter(([, at]) => at > floor)),
  isBlocked: blocker !== undefined,
});

/** Holds a backend to the model, on a seeded sequence of exchanges. */
export function describeModel(subject: Subject): void {
  it.each([
    [2, "trimmed"],
    [6, "trimmed"],
    [700, "trimmed"],
    [5000, "too many"],
  ])("answers as the model does, keeping %i names", async (keep, lackOfDelta) => {
    const history = History.of(subject);
    const model = new MemoryHistories();
    const ask = (parts: Partial<Exchange>) => model.exchange("", requestOf(parts), 0);
    let last = ask({});
    const epochs = [(await history.send()).epoch];
    const seen = new Set<string>();

    for (const step of fc.sample(steps, { seed: keep, numRuns: 100, unbiased: true })) {
      const { caller, behind, record, lookup, rulesBehind, lease } = step;
      const since = caller === "new" ? 0 : Math.max(last.seq - behind, 0);
      const rulesSince = rulesBehind === null ? -1 : Math.max(last.seq - rulesBehind, 0);
      const from = (own: string) => {
        const epoch = { follower: own, new: "", stranger: "stranger" }[caller];
        return { epoch, since, record, keep, lookup, rulesSince, lease };
      };
      const expected = ask(from(last.epoch));
      const reply = await history.send(from(history.epoch));

      expect(essenceOf(reply)).toEqual(essenceOf(expected));
      if (expected.epoch !== last.epoch) {
        expect(epochs).not.toContain(reply.epoch);
        epochs.push(reply.epoch);
        seen.add("rolled back");
      } else if (caller === "follower") {
        seen.add(reply.delta ? "delta" : since < reply.floor ? "trimmed" : "too many");
      }
      expect(reply.epoch).toBe(epochs.at(-1));
      if (lease && reply.blocker) {
        // Any of the leases in the way may be named. The model names that of the first key.
        const inTheWay = lease.keys.map(
          (key) => ask({ lease: { ...lease, keys: [key, ...lease.keys] } }).blocker,
        );
        expect(inTheWay).toContainEqual({ ...reply.blocker, ms: LONG });
        seen.add("blocked");
      }
      if (reply.floor) seen.add("floor");
      last = expected;
    }
    // Or the sequence proves less than it seems to.
    expect([...seen]).toEqual(
      expect.arrayContaining(["blocked", "rolled back", "delta", "floor", lackOfDelta]),
    );
  });
}
