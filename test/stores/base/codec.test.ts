import { type Codec, defaultCodec } from "cairn-cache/stores";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { isFragile } from "../../../stores/base/bytes.ts";
import { codecsOf, decodeValue, encodeValue, MAX_ENCODED_BYTES } from "../../../stores/base/codec.ts";
import { MapStore } from "../../support/map-store.ts";
import { anyText, seeded } from "./arbitraries.ts";

const asIs: Codec = { id: "as-is", encode: (value) => value as string, decode: (encoded) => encoded };
const entry = (value: unknown) => ({ value, freshUntil: Infinity, staleUntil: Infinity });

describe("a codec of the user's", () => {
  it("gets back exactly the text or bytes that it gave, from a text that any backend keeps", () => {
    fc.assert(
      fc.property(fc.oneof(anyText, fc.uint8Array()), (encoded) => {
        const text = encodeValue(encoded, [asIs]);
        expect(isFragile(text)).toBe(false);
        expect(decodeValue(text, [asIs])).toStrictEqual(encoded);
      }),
      seeded(300),
    );
  });

  it("may give more bytes than a call takes arguments", () => {
    const bytes = Uint8Array.from({ length: 300_000 }, (_, at) => at % 251);
    const back = decodeValue(encodeValue(bytes, [asIs]), [asIs]) as Uint8Array;
    expect(Buffer.compare(back, bytes)).toBe(0);
  });

  it("has its refusal reported without its message, which may quote the value", async () => {
    const cause = new Error("cannot encode s3cret");
    const encode = () => {
      throw cause;
    };
    const { err } = await new MapStore(new Map(), { ...asIs, encode }).set("ns", "key", entry("s3cret"));
    expect(err).toMatchObject({ code: "unserializable", tier: "map", key: "key", cause });
    expect(err?.message).toBe("The as-is codec refused the value; see cause");
  });

  it.each([
    ["a promise", Promise.resolve("late")],
    ["an ArrayBuffer", new ArrayBuffer(4)],
    ["a number", 5],
    ["nothing", undefined],
  ])("is refused when it gives %s", (_, encoded) => {
    expect(() => encodeValue(encoded, [asIs])).toThrow(expect.objectContaining({ code: "unserializable" }));
  });

  it.each([
    [[]],
    [{ ...asIs, id: "a|b" }],
    [{ ...asIs, id: "" }],
    [{ id: "x" }],
    [[asIs, undefined]],
    ["json"],
  ])("is a TypeError if it is %j", (codec) => {
    expect(() => codecsOf({ codec: codec as Codec })).toThrow(
      new TypeError(
        "cairn-cache: codec must be { id, encode, decode } with a word as its id, or a list of those",
      ),
    );
  });
});

describe("a list of codecs", () => {
  it("writes with the first and reads with any; a codec that is not listed gives a miss", async () => {
    const held = new Map<string, string>();
    const [before, during, after] = [[defaultCodec], [asIs, defaultCodec], [asIs]].map(
      (codecs) => new MapStore(held, codecs),
    ) as [MapStore, MapStore, MapStore];
    await before.set("ns", "old", entry("1"));
    await during.set("ns", "new", entry("2"));
    const valuesIn = async (store: MapStore) =>
      (await store.getMany("ns", ["old", "new"])).val?.map((found) => found?.value);

    expect(await valuesIn(before)).toEqual(["1", undefined]);
    expect(await valuesIn(during)).toEqual(["1", "2"]);
    expect(await valuesIn(after)).toEqual([undefined, "2"]);
  });
});

describe("the size limit", () => {
  const tooLarge = expect.objectContaining({ code: "limit", message: "A value may take 64 MiB at most" });

  it("allows 64 MiB and not a byte more", () => {
    expect(MAX_ENCODED_BYTES).toBe(64 * 1024 * 1024);
    const full = "a".repeat(MAX_ENCODED_BYTES - 2);
    expect(encodeValue(full, [defaultCodec]).length).toBeGreaterThan(MAX_ENCODED_BYTES);
    expect(() => encodeValue(`${full}a`, [defaultCodec])).toThrow(tooLarge);
  });

  it("counts bytes of UTF-8, not characters", () => {
    expect(() => encodeValue("€".repeat(MAX_ENCODED_BYTES / 3), [defaultCodec])).toThrow(tooLarge);
  });
});
