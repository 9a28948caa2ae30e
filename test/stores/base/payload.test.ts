import { defaultCodec } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { exceeds, isFragile } from "../../../stores/base/bytes.ts";
import { nameOf, plainName, prefixOf } from "../../../stores/base/names.ts";
import { decodePayload, encodePayload } from "../../../stores/base/payload.ts";
import { MapStore } from "../../support/map-store.ts";
import { anyKey, anyText, anyValue, seeded } from "./arbitraries.ts";

const codecs = [defaultCodec] as const;
const deadline = fc.double({ min: 0, noNaN: true });
const anyEntry = fc.record(
  { value: anyValue, freshUntil: deadline, staleUntil: deadline },
  { noNullPrototype: true },
);
const anyPayload = anyEntry.map((entry) => encodePayload(entry, codecs));

describe("payloads", () => {
  it("give back any entry", () => {
    fc.assert(
      fc.property(anyEntry, fc.tuple(anyText, anyText), (entry, address) => {
        const payload = encodePayload(entry, codecs, address);
        expect(isFragile(payload)).toBe(false);
        expect(decodePayload(payload, codecs)).toStrictEqual(entry);
      }),
      seeded(200),
    );
  });

  it("are a miss when cut short anywhere, or when anything follows them", () => {
    fc.assert(
      fc.property(anyPayload, fc.nat(), fc.string({ minLength: 1 }), (payload, at, extra) => {
        expect(decodePayload(payload.slice(0, at % payload.length), codecs)).toBeUndefined();
        expect(decodePayload(payload + extra, codecs)).toBeUndefined();
      }),
      seeded(300),
    );
  });

  it("are a miss or a well-formed entry when characters change, and never a throw", () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.constantFrom(...'0179-[]{},"|!e')), {
      minLength: 1,
      maxLength: 4,
    });
    let misses = 0;
    fc.assert(
      fc.property(anyPayload, edits, (payload, changes) => {
        const units = payload.split("");
        for (const [at, unit] of changes) units[at % units.length] = unit;
        const entry = decodePayload(units.join(""), codecs);
        if (entry) expect([entry.freshUntil, entry.staleUntil]).not.toContain(Number.NaN);
        else misses++;
      }),
      seeded(1000),
    );
    expect(misses).toBeGreaterThan(500);
  });

  it.each([
    ["no text", 5],
    ["null", null],
    ["of a later version", "cairn2|1|2||json|t1|1"],
    ["without a deadline", "cairn1|NaN|2||json|t1|1"],
    ["of an unknown codec", "cairn1|1|2||cbor|t1|1"],
    ["of an unknown form", "cairn1|1|2||json|z1|1"],
    ["bad base64", "cairn1|1|2||json|b1|*"],
    ["an unknown rich type", 'cairn1|1|2||json|t15|![["Proxy",0]] '],
    ["a reference that leads nowhere", "cairn1|1|2||json|t6|![[9]]"],
  ])("are a miss when %s", (_, payload) => {
    expect(decodePayload("cairn1|1|2||json|t1|1", codecs)).toEqual({
      value: 1,
      freshUntil: 1,
      staleUntil: 2,
    });
    expect(decodePayload(payload, codecs)).toBeUndefined();
  });

  it.each(["5", '"ab"', "[1,2]", '{"0":"ns"}', '["ns"'])(
    "are not listed when their address is %s",
    async (address) => {
      const payload = (spelled: string) => `cairn1|1|Infinity|${spelled}|json|t1|1`;
      const held = new Map([
        ["ns:#1", payload(address)],
        ["ns:#2", payload('["ns","intact"]')],
      ]);
      const keys = [];
      for await (const { key } of new MapStore(held).list("ns")) keys.push(key);
      expect(keys).toEqual(["intact"]);
    },
  );
});

describe("names", () => {
  const addresses = fc.uniqueArray(fc.tuple(anyKey, anyKey), { selector: (pair) => JSON.stringify(pair) });

  it("fit the backend, and start with the prefix of their own namespace only", async () => {
    await fc.assert(
      fc.asyncProperty(anyKey, anyKey, anyText, async (namespace, key, ending) => {
        const name = await nameOf(await prefixOf(namespace), key, 200);
        expect(exceeds(name, 200) || isFragile(name)).toBe(false);
        for (const other of [namespace, namespace + ending, namespace.slice(0, -1)]) {
          expect(name.startsWith(await prefixOf(other))).toBe(other === namespace);
        }
      }),
      seeded(200),
    );
  });

  it("differ wherever one text is split into namespace and key", async () => {
    const splits = (text: string) =>
      [":", "::", ""].flatMap((joint) =>
        Array.from({ length: text.length + 1 }, (_, at) => [
          text.slice(0, at),
          text.slice(at + joint.length),
        ]),
      );
    await fc.assert(
      fc.asyncProperty(anyText, async (text) => {
        const pairs = splits(text) as [string, string][];
        const names = await Promise.all(
          pairs.map(async ([space, key]) => nameOf(await prefixOf(space), key, 200)),
        );
        expect(new Set(names).size).toBe(new Set(pairs.map((pair) => JSON.stringify(pair))).size);
      }),
      seeded(40),
    );
  });

  it("let a store give back and list any namespace, key and value", async () => {
    await fc.assert(
      fc.asyncProperty(addresses, anyValue, async (pairs, value) => {
        const store = new MapStore();
        const rows = pairs.map(([namespace, key], freshUntil) => ({
          namespace,
          key,
          entry: { value, freshUntil, staleUntil: Infinity },
        }));
        for (const { namespace, key, entry } of rows) await store.set(namespace, key, entry);
        for (const { namespace, key, entry } of rows)
          expect(await store.get(namespace, key)).toStrictEqual({ val: entry });
        const listed = [];
        for await (const row of store.list()) listed.push(row);
        expect(listed).toStrictEqual(rows);
      }),
      seeded(50),
    );
  });
});

describe("plain names", () => {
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
});
