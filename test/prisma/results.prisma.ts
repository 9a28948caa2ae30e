import { readFileSync } from "node:fs";
import { decode, encode } from "@msgpack/msgpack";
import { MemoryStore } from "cairn-cache";
import { describe, expect, it } from "vitest";
import { keyOfQuery } from "../../src/adapters/prisma/query-key.ts";
import { textOfArguments } from "../../src/adapters/prisma/query-text.ts";
import { decodeResult, encodeResult } from "../../src/adapters/prisma/stored-result.ts";
import { MapStore } from "../support/map-store.ts";
import { Prisma } from "./generated/node/client.ts";
import { cacheStrategy, stage, statusOf } from "./stage.ts";

const { Decimal, JsonNull } = Prisma;

const SAMPLES = [
  { id: 1 },
  {
    id: 2,
    price: "12345.678901",
    big: -(2n ** 63n),
    at: new Date("1969-07-20T20:17:40.123Z"),
    bytes: Uint8Array.of(0, 255, 128),
    json: { list: [1, null, "2020-01-01T00:00:00.000Z", "$d1", "$$"], s: 1, e: 1, $cairn: 1, toJSON: 1 },
    ratio: 0.1,
    text: "$i5",
    flag: false,
  },
  {
    id: 3,
    price: "1e-9",
    big: 0n,
    at: new Date(0),
    bytes: new Uint8Array(),
    json: JsonNull,
    text: "",
    ratio: 1e308,
  },
  { id: 4, json: "$u", text: "\u{1f5fb}\u2028$" },
];

const STORES = {
  memory: () => new MemoryStore(),
  "the default codec": () => new MapStore(),
  "plain JSON": () => new MapStore(new Map(), { id: "plain", encode: JSON.stringify, decode: JSON.parse }),
  MessagePack: () =>
    new MapStore(new Map(), {
      id: "msgpack",
      encode: (value) => encode(value, { ignoreUndefined: true }),
      decode,
    }),
};

describe.each(Object.entries(STORES))("a result from %s", (_, createStore) => {
  it("equals the database's, in a client that has never seen one", async () => {
    const { prisma, direct, connect, cache, ctx } = await stage({ name: "shop", stores: [createStore()] });
    await direct.sample.createMany({ data: SAMPLES });
    await direct.$executeRaw`INSERT INTO Sample (id, json) VALUES (5, '{"__proto__":"$t0","zero":-0.0,"half":"\\ud800"}')`;
    const readAll = (client, more) =>
      Promise.all([
        client.sample.findMany({ ...more }),
        client.sample.findUnique({ where: { id: 99 }, ...more }),
        client.sample.aggregate({ _sum: { price: true }, _min: { big: true, at: true }, ...more }),
      ]);
    const expected = await readAll(direct);
    expect(Object.keys(expected[0][4].json)).toContain("__proto__");
    expect(await readAll(prisma, { cacheStrategy })).toStrictEqual(expected);
    await ctx.drain();

    const { client, adapter } = connect();
    const cached = await readAll(client.$extends(cache()), { cacheStrategy });
    expect(cached).toStrictEqual(expected);
    expect(cached[0][1].price).toBeInstanceOf(Decimal);
    expect(adapter.queries).toBe(0);
  });
});

it("gives each caller a result that it may change", async () => {
  const { prisma, direct } = await stage();
  await direct.sample.createMany({ data: SAMPLES });
  const expected = await direct.sample.findMany();
  for (const _ of ["miss", "hit", "hit"]) {
    const rows = await prisma.sample.findMany({ cacheStrategy });
    expect(rows).toStrictEqual(expected);
    rows[1].at.setTime(0);
    rows[1].bytes.fill(9);
    rows[1].json.list.pop();
    rows[1].price.d[0] = 7;
    rows.reverse();
  }
});

it.each(["garbage", 5, '{"format":2,"data":7}', '{"format":1,"data":"$?"}'])(
  "asks the database in place of an entry that holds %j, and replaces it",
  async (damaged) => {
    const codec = { id: "json", encode: JSON.stringify, decode: JSON.parse };
    const { prisma, ctx } = await stage({ name: "shop", stores: [new MapStore(new Map(), codec)] });
    codec.encode = (envelope) => JSON.stringify({ ...envelope, value: damaged });
    await prisma.user.count({ cacheStrategy });
    await ctx.drain();
    codec.encode = JSON.stringify;
    expect(await prisma.user.count({ cacheStrategy })).toBe(2);
    expect(await statusOf(prisma.user.count({ cacheStrategy }))).toBe("miss");
  },
);

describe("version 1 of the stored format", () => {
  const fixture = JSON.parse(readFileSync(new URL("../fixtures/v2/prisma.json", import.meta.url), "utf8"));
  const result = {
    loadedAt: 1_893_456_000_000,
    data: [
      {
        price: new Decimal("-1.5e+30"),
        big: 2n ** 64n,
        at: new Date(-1),
        bytes: Uint8Array.of(0, 255),
        none: null,
      },
      { text: "$5", numbers: [0.5, -0, Number.NaN, -Infinity], missing: undefined },
    ],
  };

  it("opens, and is still what is written", () => {
    expect(decodeResult(fixture.value, (text) => new Decimal(text))).toStrictEqual(result);
    expect(encodeResult(result)).toBe(fixture.value);
  });

  it("has the same keys", async () => {
    const keyFor = (text) =>
      keyOfQuery({
        model: "Sample",
        operation: "findMany",
        argumentsText: textOfArguments({
          where: { text, ...result.data[0], json: { not: JsonNull } },
          take: 1,
        }),
        fluentPath: [],
        strategy: { fresh: 1000, stale: 2000, tags: ["tag:samples"] },
        schemaFingerprint: "abc",
        columnSettings: [],
      });
    expect([await keyFor("short"), await keyFor("long".repeat(250))]).toEqual(fixture.keys);
  });
});
