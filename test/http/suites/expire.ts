import { describe, expect, it } from "vitest";
import { cc, FLEETS, gate, MINUTE, numbered, pass, settle, stage } from "../stage.ts";

const TAGGED = { ...MINUTE, "cache-tag": "t" };

/** A route whose second call waits for `finish`. */
function slowOnSecondCall(headers) {
  const [started, finish] = [gate(), gate()];
  async function route(request, call) {
    if (call === 2) {
      started.open();
      await finish.opened;
    }
    return numbered(headers)(request, call);
  }
  return { route, started, finish };
}

describe.each(["memory alone", "a coordinator"])("expire, with %s", (setUp) => {
  const site = (route, options = {}) => stage(route, { ...FLEETS[setUp]()(), ...options });

  it.each([{ path: "/a/1" }, { prefix: "/a/" }, { tags: ["t"] }, { tags: ["t", "u"], match: "all" }])(
    "has the pages of %j served once more while they refresh, and leaves the others fresh",
    async (selector) => {
      const { get, texts, build } = site((request, call) =>
        numbered(request.url.includes("/a/") ? { ...MINUTE, "cache-tag": "t, u" } : MINUTE)(request, call),
      );
      await texts("/a/1", "/b");
      expect(await build().expire(selector)).toEqual({ val: undefined });
      expect(await get("/a/1")).toMatchObject({ text: "1", outcome: "hit; ttl=-1" });
      expect(await texts("/a/1", "/b", "/a/1", "/b")).toBe("3 2 3 2");
    },
  );

  it("has one request revalidate while the others get the old page, if none can run in the background", async () => {
    const { route, started, finish } = slowOnSecondCall(TAGGED);
    const { send, text, build, seen } = site(route, { swr: "blocking" });
    await text();
    await build().expire({ tags: ["t"] });
    const revalidating = send();
    await started.opened;
    expect([await (await send()).text(), await (await send()).text()]).toEqual(["1", "1"]);
    finish.open();
    expect([await (await revalidating).text(), await text(), seen.length]).toEqual(["2", "2", 2]);
  });

  it.each([
    [cc("max-age=60, must-revalidate"), {}],
    [cc("s-maxage=60, proxy-revalidate, stale-while-revalidate=60"), {}],
    [{ "cdn-cache-control": "max-age=60, must-revalidate" }, {}],
    [MINUTE, { swr: "off" }],
  ])("has all requests wait for one call, for %j with %j", async (headers, options) => {
    const { route, started, finish } = slowOnSecondCall(headers);
    const { text, build, seen } = site(route, options);
    await text();
    await build().expire({ path: "/" });
    const bodies = Promise.all([text(), text(), text()]);
    await started.opened;
    await settle();
    finish.open();
    expect([await bodies, seen.length]).toEqual([["2", "2", "2"], 2]);
  });

  it.each([
    ["max-age=60", "1"],
    ["max-age=60, must-revalidate", "down"],
  ])("answers for a handler that then fails as %s allows", async (directives, expected) => {
    const { texts, build } = site(
      (request, call) =>
        call > 1 ? new Response("down", { status: 503 }) : numbered(cc(directives))(request, call),
      { swr: "blocking" },
    );
    await texts("/");
    await build().expire({ path: "/" });
    expect(await texts("/", "/")).toBe(`${expected} ${expected}`);
  });

  it("lets a 304 make the page fresh again", async () => {
    const headers = { ...MINUTE, etag: '"a"' };
    const { get, build, seen } = site((request) =>
      request.headers.has("if-none-match")
        ? new Response(null, { status: 304, headers })
        : new Response("page", { headers }),
    );
    await get();
    pass(30);
    await build().expire({ path: "/" });
    await get();
    expect([await get(), seen.length]).toMatchObject([{ text: "page", outcome: "hit; ttl=60" }, 2]);
  });

  it("refreshes each variant with a request of its own", async () => {
    const { texts, build } = site(
      ({ headers }, call) => new Response(headers.get("x-v") + call, { headers: { ...MINUTE, vary: "x-v" } }),
    );
    const [a, b] = [{ "x-v": "a" }, { "x-v": "b" }];
    await texts(a, b);
    await build().expire({ path: "/" });
    expect(await texts(b, b, a, a)).toBe("b2 b3 a1 a4");
  });

  it("does not keep as fresh a page that was being rendered meanwhile", async () => {
    const { texts, build } = site(async (request, call) => {
      if (call === 1) await build().expire({ tags: ["t"] });
      return numbered(TAGGED)(request, call);
    });
    expect(await texts("/", "/", "/")).toBe("1 2 2");
  });

  it("does not bring back a page that was invalidated", async () => {
    const { texts, build } = site(numbered(TAGGED));
    await texts("/");
    await build().invalidate({ tags: ["t"] });
    await build().expire({ tags: ["t"] });
    expect(await texts("/")).toBe("2");
  });

  it("gives a request that accepts nothing stale a new page", async () => {
    const { text, build } = site(numbered(MINUTE), { requestCacheControl: true });
    await text();
    await build().expire({ path: "/" });
    expect(await text("/", cc("max-age=600"))).not.toBe("1");
  });
});

describe("expire", () => {
  it("reaches the other isolates of a fleet", async () => {
    const newIsolate = FLEETS["a coordinator"]();
    const [here, there] = [stage(numbered(TAGGED), newIsolate()), stage(numbered(TAGGED), newIsolate())];
    await here.text();
    await there.build().expire({ tags: ["t"] });
    expect([await here.texts("/", "/"), await there.text()]).toEqual(["1 2", "2"]);
  });

  it("drops a path on shared stores without a coordinator, and asks for one for tags", async () => {
    const { texts, build } = stage(numbered(TAGGED), FLEETS["a shared store"]()());
    await texts("/");
    expect((await build().expire({ tags: ["t"] })).err?.message).toContain("coordinator");
    await build().expire({ path: "/" });
    expect(await texts("/")).toBe("2");
  });

  it.each(["/a", {}, { path: "a" }, { path: "/a", tags: [] }])(
    "gives an err for the selector %j",
    async (given) => {
      expect((await stage(numbered(MINUTE)).build().expire(given)).err?.message).toContain("must be");
    },
  );
});
