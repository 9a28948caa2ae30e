import { Readable } from "node:stream";
import { defaultCodec } from "cairn-cache/stores";
import { stringify } from "devalue";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { anyValue, seeded } from "./arbitraries.ts";

const { encode, decode } = defaultCodec;
/** Through UTF-8, as on the way to any backend. */
const roundTrip = (value: unknown) => decode(Buffer.from(encode(value)).toString());

function nested(depth: number, leaf: unknown, wrap = (inner: unknown): unknown => [inner]): unknown {
  let value = leaf;
  for (let level = 0; level < depth; level++) value = wrap(value);
  return value;
}

const refusal = (code: string, message: string) => expect.objectContaining({ code, message });

describe("round trips", () => {
  it("gives back any value, in text that holds no NUL", () => {
    fc.assert(
      fc.property(anyValue, (value) => {
        expect(roundTrip(value)).toStrictEqual(value);
        expect(encode(value)).not.toContain("\0");
      }),
      seeded(500),
    );
  });

  it("writes the parts that devalue's own writer does", () => {
    // devalue has a second form for holes, refuses `__proto__` and leaves out empty flags. Round trips cover those.
    const values = [fc.string(), fc.double(), fc.bigInt(), fc.date(), fc.constantFrom(null, undefined, /a/g)];
    const key = fc.string().filter((name) => !name.includes("__proto__"));
    const kinds = {
      withMap: true,
      withSet: true,
      withTypedArray: true,
      withNullPrototype: true,
      withBoxedValues: true,
    };
    fc.assert(
      fc.property(fc.anything({ key, values, maxDepth: 3, ...kinds }), (inner) => {
        const value = [1n, inner, inner];
        expect(JSON.parse(encode(value).slice(1))).toEqual(JSON.parse(stringify(value)));
      }),
      seeded(300),
    );
  });

  it("stores an array of four billion holes in a few bytes", () => {
    const array = Object.assign(Array(2 ** 32 - 1), { 7: "a", 4294967294: "z" });
    const back = roundTrip(array);
    expect([back.length, Object.entries(back)]).toEqual([array.length, Object.entries(array)]);
  });

  it("leaves out an array's named properties, also where they look like indexes", () => {
    const names = { index: 1, "01": 2, "-1": 3, 1.5: 4, 4294967295: 5 };
    expect(roundTrip(Object.assign([1n], names))).toStrictEqual([1n]);
  });

  it("stores plain data as plain JSON", () => {
    const plain = fc.jsonValue().map((value) => JSON.parse(JSON.stringify(value)));
    fc.assert(
      fc.property(plain, (value) => void expect(encode(value)).toBe(JSON.stringify(value))),
      seeded(200),
    );
  });

  it.each([
    ["undefined", undefined],
    ["a negative zero", { zero: -0 }],
    ["a regular expression", /a\/"\0/giu],
    ["a URL", new URL("https://example.com/a?b=c#d")],
    ["a regular expression without flags", /a/],
    ["search parameters", new URLSearchParams("a=1&a=%20")],
    ["an invalid date", new Date(Number.NaN)],
    ["an ArrayBuffer", new Uint8Array([1, 2]).buffer],
    ["a DataView", new DataView(new Uint8Array([1, 2]).buffer)],
    ["text that looks like the rich form", "![1]"],
    ["lone surrogates beside a date", { "\udc00": "\ud800", at: new Date(0) }],
  ])("keeps %s", (_, value) => {
    expect(roundTrip(value)).toStrictEqual(value);
  });
});

describe("class instances", () => {
  class User {
    id = 7;
    since = new Date(5);
    #password = "hidden";
    get password() {
      return this.#password;
    }
  }

  it("keeps their own fields, as a plain object", () => {
    expect(roundTrip([new User()])).toStrictEqual([{ id: 7, since: new Date(5) }]);
  });

  it("stores what toJSON gives, and nothing that it leaves out", () => {
    class Account {
      secret = "hidden";
      toJSON() {
        return { balance: 1n };
      }
    }
    expect(roundTrip(new Map([["a", new Account()]]))).toStrictEqual(new Map([["a", { balance: 1n }]]));
    expect(roundTrip({ secret: "hidden", toJSON: () => "public" })).toBe("public");
  });

  it("stores a subclass of a built-in type as that type", () => {
    class Tags extends Set<string> {}
    class Page extends Array<number> {}
    class Moment extends Date {}
    expect(roundTrip([new Tags(["a"]), Page.of(1, 2), new Moment(3)])).toStrictEqual([
      new Set(["a"]),
      [1, 2],
      new Date(3),
    ]);
  });
});

describe("bytes", () => {
  it("gives a Buffer back as a Buffer, and stores none of the pool around it", () => {
    const buffer = Buffer.from("secret-abc-secret").subarray(7, 10);
    expect(roundTrip(buffer)).toStrictEqual(Buffer.from("abc"));
    expect(encode(buffer)).toBe('![["Buffer.1",1],[2],"YWJj"]');
  });

  it("copies a view of shared memory", () => {
    const view = new Int32Array(new SharedArrayBuffer(12), 4, 2).fill(-5);
    expect(roundTrip(view)).toStrictEqual(new Int32Array([-5, -5]));
  });
});

describe("what cannot be stored", () => {
  it.each([
    [() => 1, "function at value"],
    [{ user: { hooks: [null, async () => 1] } }, "asyncfunction at value.user.hooks[1]"],
    [{ id: Symbol("secret") }, "symbol at value.id"],
    [{ forgot: Promise.resolve("secret") }, "promise at value.forgot"],
    [new Map([["secret", { run() {} }]]), "function at value.values()[0].run"],
    [new Set([1, class {}]), "function at value.values()[1]"],
  ])("is refused with its path, and no data: %#", (value, what) => {
    expect(() => encode(value)).toThrow(refusal("unserializable", `Cannot store the ${what}`));
  });
});

describe("depth", () => {
  const tooDeep = refusal("limit", "A value may be nested 500 deep at most");

  it.each([
    ["arrays of plain data", 1, (inner: unknown) => [inner]],
    ["objects around a bigint", 1n, (inner: unknown) => ({ inner })],
    ["maps", 1, (inner: unknown) => new Map([[0, inner]])],
  ])("allows 500 levels of %s, and refuses 501", (_, leaf, wrap) => {
    expect(roundTrip(nested(500, leaf, wrap))).toEqual(nested(500, leaf, wrap));
    expect(() => encode(nested(501, leaf, wrap))).toThrow(tooDeep);
  });

  it("refuses a depth that would overflow the stack", () => {
    expect(() => encode(nested(100_000, 1))).toThrow(tooDeep);
  });

  it("does not count the envelope", () => {
    const envelope = (depth: number) => ({ $cairn: 1, value: nested(depth, 1) });
    expect(roundTrip(envelope(500))).toEqual(envelope(500));
    expect(() => encode(envelope(501))).toThrow(tooDeep);
  });

  it("stops a toJSON that never bottoms out", () => {
    class Endless {
      toJSON = () => [new Endless(), new Endless()];
    }
    expect(() => encode(new Endless())).toThrow(tooDeep);
  });
});

describe("cycles and shared parts", () => {
  it("keeps cycles through objects, arrays, maps and sets", () => {
    const root = { list: [] as unknown[], map: new Map(), set: new Set() };
    root.list.push(root);
    root.map.set(root, root.list);
    root.set.add(root.set);
    const back = roundTrip(root) as typeof root;
    expect(back.list[0]).toBe(back);
    expect(back.map.get(back)).toBe(back.list);
    expect(back.set.has(back.set)).toBe(true);
  });

  it("does not repeat a part that is shared 2^60 times", () => {
    expect(encode(nested(60, 1, (inner) => [inner, inner])).length).toBeLessThan(1000);
  });

  it("does not repeat a long list that is shared many times", () => {
    const row = Array(10_000).fill(0);
    expect(encode(Array(10_000).fill(row)).length).toBeLessThan(100_000);
  });
});

describe("__proto__", () => {
  const hostile = () => JSON.parse('{"__proto__":{"admin":true},"$__proto__":1,"$$__proto__":2}');

  it.each([
    ["plain data", {}],
    ["a rich value", { at: new Date(0) }],
  ])("stays an own property in %s", (_, rest) => {
    const back = roundTrip(Object.assign(hostile(), rest)) as { admin?: boolean };
    expect(Object.entries(back)).toEqual([...Object.entries(hostile()), ...Object.entries(rest)]);
    expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
    expect(back.admin).toBeUndefined();
  });

  it("stays one in an object that has no prototype and holds itself", () => {
    const value = Object.assign(Object.create(null), hostile());
    value.self = value;
    const back = roundTrip(value) as typeof value;
    expect(Object.keys(back)).toEqual(Object.keys(value));
    expect(Object.getPrototypeOf(back)).toBeNull();
    expect(back.self).toBe(back);
  });

  it("cannot set a prototype from a forged payload", () => {
    expect(() => decode('![{"__proto__":1},{"admin":2},true]')).toThrow("__proto__");
  });
});

it.each(
  [
    new Response("body"),
    new Request("https://example.com"),
    new Headers({ a: "1" }),
    new Blob(["a"]),
    new FormData(),
    new ReadableStream(),
    Readable.from(["a"]),
    Object.assign(new Error("no"), { status: 500 }),
    new DOMException("no"),
    new WeakMap(),
    new WeakRef({}),
    new AbortController().signal,
    new Intl.NumberFormat(),
    new SharedArrayBuffer(1),
    [1].values(),
    (function* () {})(),
  ].map((value) => [Object.prototype.toString.call(value), value]),
)("refuses %s, whose contents would be lost", (_, inner) => {
  const refusal = {
    code: "unserializable",
    message: expect.stringContaining("at value.inner. Store plain data"),
  };
  expect(() => encode({ inner })).toThrow(expect.objectContaining(refusal));
});
