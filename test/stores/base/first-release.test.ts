import { createClient } from "@libsql/client";
import * as today from "cairn-cache";
import { createCodec, defaultCodec, LibSQLStore } from "cairn-cache/stores";
import Decimal from "decimal.js";
import fc from "fast-check";
import { beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { loadFirstRelease } from "../../support/first-release.ts";
import { anyValue, seeded } from "./arbitraries.ts";

// During a deployment, isolates of the first release and of today's share one table.

let released = {};
beforeAll(async () => {
  released = await loadFirstRelease(`
    export { createCache, DefaultStatefulContext, Namespace } from "./src/index.ts";
    export { defaultCodec, LibSQLStore } from "./stores/index.ts";`);
});

it("reads what the first release wrote, and writes what it reads", () => {
  fc.assert(
    fc.property(anyValue, (value) => {
      expect(released.defaultCodec.decode(defaultCodec.encode(value))).toStrictEqual(value);
      expect(defaultCodec.decode(released.defaultCodec.encode(value))).toStrictEqual(value);
    }),
    seeded(300),
  );
});

const codec = createCodec({
  types: {
    Decimal: {
      is: Decimal.isDecimal,
      encode: (decimal) => decimal.toJSON(),
      decode: (text) => new Decimal(text),
    },
  },
});

function isolates() {
  const client = createClient({ url: ":memory:" });
  onTestFinished(() => client.close());
  const isolate = ({ createCache, DefaultStatefulContext, Namespace }, store) => {
    const ctx = new DefaultStatefulContext();
    const { user } = createCache({ user: new Namespace(ctx, { stores: [store], storeTimeout: "1m" }) });
    return async (loader) => {
      const { val } = await user.swr("key", loader);
      await ctx.drain();
      return val;
    };
  };
  return {
    readOld: isolate(released, new released.LibSQLStore({ client })),
    readNew: isolate(today, new LibSQLStore({ client, codec })),
  };
}

describe.each([
  ["a Buffer", { inner: Buffer.from("hi") }, { inner: new Uint8Array([104, 105]) }],
  ["a type of createCodec", { inner: new Decimal("1.5") }, { inner: "1.5" }],
])("%s", (_, value, asFirstReleaseStoresIt) => {
  it("is a miss for the first release, once: the entry that it then writes serves both", async () => {
    const { readOld, readNew } = isolates();
    const loader = vi.fn(() => value);
    await readNew(loader);
    expect(await readNew(loader)).toStrictEqual(value);
    expect(loader).toHaveBeenCalledTimes(1);

    expect(await readOld(loader)).toBe(value);
    for (const read of [readNew, readOld, readNew, readOld]) {
      expect(await read(loader)).toStrictEqual(asFirstReleaseStoresIt);
    }
    expect(loader).toHaveBeenCalledTimes(2);
  });
});
