import { LibSQLStore } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { unwrap } from "../../../src/contract/result.ts";
import { connect, live, numbered, transports } from "./databases.ts";

describe.each(Object.entries(transports))("LibSQLStore %s", (_, open) => {
  it.each(["number", "bigint", "string"] as const)(
    "gives back deadlines exactly, and counts in numbers, with intMode %s",
    async (intMode) => {
      const client = connect({ ...(await open()), intMode });
      const store = new LibSQLStore({ client });
      const fractions = fc.sample(fc.double({ min: 4e12, max: 5e12, noNaN: true }), { seed: 1, numRuns: 50 });
      const ends = [...fractions, 8.64e15, 8.64e15 + 2, 2 ** 53, 1e18, 1e300, Number.MAX_VALUE, Infinity];
      const entries = [
        ...ends.map((end) => ({ value: 1, freshUntil: end, staleUntil: end })),
        ...[0, 0.1, -1, -Infinity].map((freshUntil) => ({ value: 1, freshUntil, staleUntil: 4e12 })),
      ];
      unwrap(await store.setMany("user", Object.entries(entries)));
      await store.backgroundWork();
      expect(unwrap(await store.getMany("user", Object.keys(entries)))).toEqual(entries);

      await client.execute("UPDATE cache SET staleUntil = 1 WHERE key IN ('user::0', 'user::1')");
      expect(await store.prune()).toEqual({ val: 2 });
    },
  );
});

describe("the deadline columns", () => {
  it.each([
    ["freshUntil = 0", { freshUntil: 0, staleUntil: 4e12 + 0.5 }],
    ["staleUntil = 5e12", { freshUntil: 4e12 - 999.5, staleUntil: 5e12 }],
    ["staleUntil = 9223372036854775807", { freshUntil: 4e12 - 999.5, staleUntil: 2 ** 63 }],
    ["staleUntil = 1", undefined],
  ])("outrank the payload after SET %s", async (change, deadlines) => {
    const client = connect();
    const store = new LibSQLStore({ client });
    await store.set("user", "1", live("Ada", 4e12 + 0.5));
    await client.execute(`UPDATE cache SET ${change}`);
    expect(await store.get("user", "1")).toEqual({ val: deadlines && { value: "Ada", ...deadlines } });
  });

  it("hold whole milliseconds, never before the deadline, that a plain query can read", async () => {
    const client = connect();
    await new LibSQLStore({ client }).setMany("user", [
      ...numbered(1, 4e12 + 0.25),
      ["never", live(1, Infinity)],
    ]);
    const { rows } = await client.execute("SELECT staleUntil FROM cache ORDER BY key");
    expect(rows.map((row) => row.staleUntil)).toEqual([4e12 + 1, 8.64e15]);
  });
});
