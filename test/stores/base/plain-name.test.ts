import fc from "fast-check";
import { expect, it } from "vitest";
import { nameOf, plainName, prefixOf } from "../../../stores/base/names.ts";

const textOf = (units: string[], maxLength: number) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength, size: "max" });
const plain = textOf([..."ab9_@.-"], 140);
const odd = textOf([..."a:%#é\0\n\uFEFF😀", "\ud800"], 4);
const text = fc.oneof(plain, odd);

it("a read looks under the name that a write uses, whether or not that is plain", async () => {
  const kinds = new Set<boolean>();
  await fc.assert(
    fc.asyncProperty(text, text, async (namespace, key) => {
      const name = plainName(namespace, key, 200);
      kinds.add(name === undefined);
      if (name !== undefined) expect(name).toBe(await nameOf(await prefixOf(namespace), key, 200));
    }),
    { seed: 1, numRuns: 1000 },
  );
  expect(kinds.size).toBe(2);
});
