import { createCacheHandler } from "cairn-cache/http";
import { MemoryStore } from "cairn-cache/stores";
import { describe, expect, it } from "vitest";
import { MapStore } from "../../support/map-store.ts";
import { people } from "../people.ts";
import { cc, FLEETS, gate, MINUTE, numbered, pass, settle, stage } from "../stage.ts";

const idIn = ({ url }) => new URL(url).pathname.slice(1);

/** The page of the user that the path names, with the number of the call. */
const profile =
  (headers = MINUTE) =>
  async (request, call, nameOf) =>
    new Response(`${await nameOf(idIn(request))}:${call}`, { headers });

const LAZY_BODIES = {
  "made on demand": (pull) => new ReadableStream({ pull }, { highWaterMark: 0 }),
  "made a chunk ahead": (pull) => new ReadableStream({ pull }),
  piped: (pull) => new ReadableStream({ pull }).pipeThrough(new TransformStream()),
  "piped through streams of the runtime": (pull) =>
    new ReadableStream({ pull })
      .pipeThrough(new CompressionStream("gzip"))
      .pipeThrough(new DecompressionStream("gzip")),
};

describe.each(["memory alone", "a coordinator"])("dependsOn, with %s", (setUp) => {
  function site(route, options = {}) {
    const isolate = FLEETS[setUp]()();
    const users = people(undefined, isolate);
    const handler = (request, call) => route(request, call, users.nameOf);
    return { ...users, ...stage(handler, { ...isolate, dependsOn: users.cache, ...options }) };
  }

  it.each([
    ["remove", (user) => user.remove("1")],
    ["set", (user) => user.set("1", "Anna")],
    ["invalidate", (user) => user.invalidate({ prefix: "1" })],
  ])("drops the pages that read an entry, and no others, on %s", async (_, change) => {
    const { texts, cache, database } = site(profile());
    expect(await texts("/1", "/2", "/1?again", "/1", "/2")).toBe("Ann:1 Bob:2 Ann:3 Ann:1 Bob:2");
    database[1] = "Anna";
    await change(cache.user);
    expect(await texts("/1", "/2", "/1?again", "/1")).toBe("Anna:4 Bob:2 Anna:5 Anna:4");
  });

  it("serves a page once more when an entry that it read is expired", async () => {
    const { texts, rename } = site(profile());
    await texts("/1");
    await rename("1", "Anna", "expire");
    expect(await texts("/1", "/1", "/1")).toBe("Ann:1 Anna:2 Anna:2");
  });

  it("does not take a page for fresh that was built from an expired entry whose refresh failed", async () => {
    const { texts, cache, database } = site(profile());
    await texts("/1");
    Object.defineProperty(database, 1, { configurable: true, get: () => Promise.reject(new Error("down")) });
    await cache.user.expire("1");
    expect(await texts("/1")).toBe("Ann:1");
    Object.defineProperty(database, 1, { value: "Anna" });
    pass(5);
    expect(await texts("/1", "/1")).toBe("Ann:2 Anna:3");
  });

  describe.each(Object.entries(LAZY_BODIES))("a body that is %s", (_, shape) => {
    it.each([{}, { "content-length": "7" }])(
      "depends on what it reads while it streams, with %j",
      async (more) => {
        const { send, text, rename, ctx } = site((_request, _call, nameOf) => {
          const parts = [
            async () => "H",
            async () => "i",
            async () => " ",
            () => nameOf("1"),
            async () => "!",
          ];
          async function pull(controller) {
            const part = await parts.shift()();
            await settle();
            controller.enqueue(new TextEncoder().encode(part));
            if (!parts.length) controller.close();
          }
          return new Response(shape(pull), { headers: { ...MINUTE, ...more } });
        });
        // This client asks for each chunk as early as it can, from outside the load.
        const reader = (await send()).body.getReader();
        while (!(await reader.read()).done);
        await ctx.drain();
        expect(await text()).toBe("Hi Ann!");
        await rename("1", "Amy");
        expect(await text()).toBe("Hi Amy!");
      },
    );
  });

  it("gives no later request a page whose user changed during the render", async () => {
    const [hasRead, finish] = [gate(), gate()];
    const { send, text, rename } = site(async (_, call, nameOf) => {
      const name = await nameOf("1");
      hasRead.open();
      if (call === 1) await finish.opened;
      return new Response(name, { headers: MINUTE });
    });
    const first = send();
    await hasRead.opened;
    await rename("1", "Anna");
    const joining = send();
    await settle();
    finish.open();
    expect([await (await first).text(), await (await joining).text(), await text()]).toEqual([
      "Ann",
      "Anna",
      "Anna",
    ]);
  });

  it("keeps the records of concurrent renders apart", async () => {
    const bothHaveRead = gate();
    const { texts, text, rename } = site(async (request, call, nameOf) => {
      await settle();
      const name = await nameOf(idIn(request));
      if (call === 2) bothHaveRead.open();
      await bothHaveRead.opened;
      return new Response(`${name}:${call > 2 ? "again" : "first"}`, { headers: MINUTE });
    });
    await Promise.all([text("/1"), text("/2"), text("/1")]);
    await rename("1", "Anna");
    expect(await texts("/1", "/2")).toBe("Anna:again Bob:first");
  });

  it("keeps a record for each variant", async () => {
    const { texts, rename } = site(async ({ headers }, call, nameOf) => {
      const name = await nameOf(headers.get("x-id"));
      return new Response(`${name}:${call}`, { headers: { ...MINUTE, vary: "x-id" } });
    });
    const [ann, bob] = [{ "x-id": "1" }, { "x-id": "2" }];
    await texts(ann, bob);
    await rename("2", "Bo");
    expect(await texts(ann, bob)).toBe("Ann:1 Bo:3");
    await rename("1", "Anna");
    expect(await texts(ann, bob)).toBe("Anna:4 Bo:3");
  });

  it("drops a page whose Cache-Vary narrows the query", async () => {
    const { texts, rename } = site(profile({ ...MINUTE, "cache-vary": "query=v" }));
    expect(await texts("/1?v=1&x", "/1?v=1&y")).toBe("Ann:1 Ann:1");
    await rename("1", "Anna");
    expect(await texts("/1?v=1&z", "/1?v=1&x")).toBe("Anna:2 Anna:2");
  });

  describe.each([
    ["while the client waits", "max-age=60"],
    ["in the background", "max-age=60, stale-while-revalidate=60"],
  ])("after a 304 %s", (_, directives) => {
    it.each([
      ["the body's user, when the 304 read nothing", undefined, "1"],
      ["the body's user, when the 304 read another", "2", "1"],
      ["the user that only the 304 read", "2", "2"],
    ])("drops the page for %s", async (_, readFor304, changed) => {
      const headers = { ...cc(directives), etag: '"a"' };
      const { texts, rename } = site(async (request, call, nameOf) => {
        if (!request.headers.has("if-none-match")) return profile(headers)(request, call, nameOf);
        if (readFor304) await nameOf(readFor304);
        return new Response(null, { status: 304, headers });
      });
      await texts("/1");
      pass(61);
      expect(await texts("/1", "/1")).toBe("Ann:1 Ann:1");
      await rename(changed, "Ann");
      expect(await texts("/1")).toBe("Ann:3");
    });
  });

  it("does not renew a page whose user changed while the 304 was on its way", async () => {
    const headers = { ...MINUTE, etag: '"a"' };
    const { texts, rename } = site(async (request, call, nameOf) => {
      if (call !== 2) return profile(headers)(request, call, nameOf);
      await rename("1", "Anna");
      return new Response(null, { status: 304, headers });
    });
    await texts("/1");
    pass(61);
    expect(await texts("/1", "/1")).toBe("Ann:1 Anna:3");
  });

  it.each([
    ["never", 200],
    ["before the request", 503],
    ["while the handler fails", 503],
  ])(
    "lets an old page stand in for an error only if its user is unchanged (changed %s)",
    async (when, status) => {
      const { get, rename } = site(async (request, call, nameOf) => {
        if (call === 1) return profile(cc("max-age=60, stale-if-error=600"))(request, call, nameOf);
        if (when === "while the handler fails") await rename("1", "Anna");
        return new Response("down", { status: 503 });
      });
      await get("/1");
      pass(61);
      if (when === "before the request") await rename("1", "Anna");
      expect([(await get("/1")).status, (await get("/1")).status]).toEqual([status, status]);
    },
  );

  it("counts only the pages whose users are unchanged", async () => {
    const { texts, rename, build } = site(profile());
    await texts("/1", "/2");
    expect((await build().count()).val?.responses).toBe(2);
    await rename("1", "Anna");
    expect((await build().count()).val?.responses).toBe(1);
  });

  it("shares no page with a cache of the same name that lacks the option", async () => {
    const isolate = FLEETS[setUp]()();
    const { cache, nameOf } = people(undefined, isolate);
    const page = (label) => async () => new Response(`${label} ${await nameOf("1")}`, { headers: MINUTE });
    const tracking = stage(page("tracked"), { ...isolate, dependsOn: cache });
    const plain = stage(page("plain"), isolate);
    expect([await plain.text(), await tracking.text(), await plain.text()]).toEqual([
      "plain Ann",
      "tracked Ann",
      "plain Ann",
    ]);
  });
});

describe("dependsOn", () => {
  it("drops a page in every isolate, one that never rendered it included", async () => {
    const [newIsolate, database] = [FLEETS["a coordinator"](), { 1: "Ann" }];
    const [first, second, third] = [1, 2, 3].map(() => {
      const isolate = newIsolate();
      const users = people(database, isolate);
      const route = (request, call) => profile()(request, call, users.nameOf);
      return { ...users, ...stage(route, { ...isolate, dependsOn: users.cache }) };
    });
    expect([await first.text("/1"), await second.text("/1"), second.seen.length]).toEqual([
      "Ann:1",
      "Ann:1",
      0,
    ]);
    await third.rename("1", "Anna");
    expect([await second.text("/1"), await first.text("/1")]).toEqual(["Anna:1", "Anna:1"]);
  });

  it("drops a page that was put together from another cached page", async () => {
    const { cache, nameOf, rename } = people();
    const fragments = stage((request, call) => profile()(request, call, nameOf), {
      dependsOn: cache,
      name: "part",
    });
    const page = async () => new Response(await (await fragments.send("/1")).text(), { headers: MINUTE });
    const { text } = stage(page, { dependsOn: cache });
    await fragments.text("/1");
    expect(await text()).toBe("Ann:1");
    await rename("1", "Anna");
    expect(await text()).toBe("Anna:2");
  });

  it("is refused on shared stores without a coordinator, with the line to add", () => {
    const options = { handler: numbered(MINUTE), stores: [new MemoryStore(), new MapStore()] };
    expect(() => createCacheHandler({ ...options, dependsOn: people().cache })).toThrow(
      "coordinator: new RedisCoordinator({ redis })",
    );
  });

  it.each([
    ["null", () => null],
    ["an empty object", () => ({})],
    ["one namespace of a view", () => people().cache.user],
  ])("refuses %s", (_, given) => {
    expect(stage(numbered(MINUTE), { dependsOn: given() }).build).toThrow(
      "dependsOn must be a cache from withDependencies",
    );
  });
});
