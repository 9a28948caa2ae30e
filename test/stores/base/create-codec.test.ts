import { createCodec, defaultCodec } from "cairn-cache/stores";
import Decimal from "decimal.js";
import { parse } from "devalue";
import { expect, it } from "vitest";
import fixture from "../../fixtures/v2/codec-types.json" with { type: "json" };

class Money {
  cents;
  constructor(cents) {
    this.cents = cents;
  }
  toJSON() {
    return `${this.cents} cents`;
  }
}
const money = {
  is: (value) => value instanceof Money,
  encode: ({ cents }) => cents,
  decode: (cents) => new Money(cents),
};
const codec = createCodec({ types: { Money: money } });
const value = { price: new Money(0), bytes: Buffer.from("hi") };

it("writes and reads version 1 of the stored form", () => {
  expect(codec.encode(value)).toBe(fixture.text);
  expect(codec.decode(fixture.text)).toStrictEqual(value);
});

it("gives instances back wherever they are nested", () => {
  const nested = new Map([[new Money(1n), [new Money(new Date(0))]]]);
  expect(codec.decode(codec.encode(nested))).toStrictEqual(nested);
});

it("keeps one instance that is met twice as one", () => {
  const price = new Money(5);
  const [first, second] = codec.decode(codec.encode([price, price]));
  expect(first).toBe(second);
});

it("refuses an instance that is part of its own data, which no reader could rebuild", () => {
  const price = new Money(0);
  price.cents = price;
  expect(() => codec.encode(price)).toThrow(expect.objectContaining({ code: "limit" }));
});

it.each(["0.1", "-0", "NaN", "-Infinity", "1e-400", "123456789012345678901234567890.5"])(
  "gives the Decimal %s back as itself, where the default codec gives text",
  (text) => {
    const decimals = createCodec({
      types: {
        Decimal: {
          is: Decimal.isDecimal,
          encode: (decimal) => decimal.toJSON(),
          decode: (stored) => new Decimal(stored),
        },
      },
    });
    const order = { total: new Decimal(text) };
    expect(decimals.decode(decimals.encode(order))).toStrictEqual(order);
    expect(defaultCodec.decode(defaultCodec.encode(order))).toEqual({ total: order.total.toJSON() });
  },
);

it("cannot be misread by a reader that lacks a type", () => {
  expect(() => defaultCodec.decode(fixture.text)).toThrow(/Unknown type/);
  expect(() => parse(defaultCodec.encode(Buffer.from("hi")).slice(1))).toThrow(/Unknown type/);
});

it("shares every other value with the default codec", () => {
  expect(codec.id).toBe(defaultCodec.id);
  expect(codec.encode({ at: new Date(0) })).toBe(defaultCodec.encode({ at: new Date(0) }));
});

it.each([undefined, [money], { 'a"b': money }, { Money }])("refuses the types %o", (types) => {
  expect(() => createCodec({ types })).toThrow(/must be/);
});
