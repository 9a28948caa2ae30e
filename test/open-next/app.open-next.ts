import { randomUUID } from "node:crypto";
import { afterAll, afterEach, beforeAll, describe, expect, it } from "vitest";
import { type Isolate, startFleet } from "./fleet.ts";

/** The app's routes for each kind of thing that OpenNext caches. Each shows a record, and has its id as a tag. */
const PAGES = ["page", "route", "layered"];
const DATA = ["fetch", "unstable", "use-cache"];
const TAGGED = [...PAGES, ...DATA];

let fleet: Awaited<ReturnType<typeof start>>;
const start = () =>
  startFleet({
    a: {},
    b: {},
    c: { tier: "cache-api", intercepts: true },
    d: { tier: "cache-api", intercepts: true },
    patient: { maxLag: 3_600_000, intercepts: true },
    nextBuild: { buildId: "the-next-build" },
  });

beforeAll(async () => {
  fleet = await start();
});
afterAll(() => fleet?.stop());
afterEach(() => {
  const unexpected = fleet.complaints
    .splice(0)
    .filter((complaint) => !complaint.includes("The origin failed"));
  expect(unexpected).toEqual([]);
});

function newRecord(route: string) {
  const id = randomUUID();
  return { id, path: `/${route}/${id}` };
}

const leasesAskedBy = async (isolate: Isolate) => (await isolate.counts()).lease ?? 0;

/** Sends ten requests to each isolate, and holds the first load until the second isolate has met its lease. */
async function stampede(first: Isolate, second: Isolate, { id, path }: { id: string; path: string }) {
  const held = fleet.origin.hold(id);
  const tenTo = (isolate: Isolate) => Array.from({ length: 10 }, () => isolate.read(path));
  const early = tenTo(first);
  await held.arrived;
  const asked = await leasesAskedBy(second);
  const late = tenTo(second);
  // An isolate that waits keeps asking for the lease, and one that does not goes to the origin.
  const loads = fleet.origin.loadsOf(id);
  await expect
    .poll(async () => fleet.origin.loadsOf(id) > loads || (await leasesAskedBy(second)) > asked + 2)
    .toBe(true);
  held.release();
  return Promise.all([...early, ...late]);
}

describe.each([
  ["R2", "a", "b"],
  ["the Cache API, behind the cache interceptor", "c", "d"],
] as const)("two isolates over %s", (_, firstName, secondName) => {
  const pair = () => [fleet[firstName], fleet[secondName]];

  it.each(TAGGED)("keep a revalidation that comes during a load of /%s", async (route) => {
    const [first, second] = pair();
    const { id, path } = newRecord(route);
    const held = fleet.origin.hold(id);
    const slow = first.read(path);
    await held.arrived;
    fleet.origin.write(id, "v1");
    await second.revalidate({ tag: id });
    held.release();
    expect(await slow).toBe("v0");
    expect([await second.read(path), await first.read(path)]).toEqual(["v1", "v1"]);
    expect(fleet.origin.loadsOf(id)).toBe(2);
  });

  it("keep a res.revalidate() that comes during a render of the Pages Router", async () => {
    const [first, second] = pair();
    const { id, path } = newRecord("pages-router");
    const held = fleet.origin.hold(id);
    const slow = first.read(path);
    await held.arrived;
    fleet.origin.write(id, "v1");
    await second.regenerate(path);
    held.release();
    expect(await slow).toBe("v0");
    expect([await first.read(path), await second.read(path)]).toEqual(["v1", "v1"]);
  });

  it.each([...TAGGED, "pages-router"])("load /%s once for 20 cold requests", async (route) => {
    const [first, second] = pair();
    const record = newRecord(route);
    expect(await stampede(first, second, record)).toEqual(Array(20).fill("v0"));
    expect(fleet.origin.loadsOf(record.id)).toBe(1);
  });

  it.each(TAGGED)("load /%s once for 20 requests after a revalidation", async (route) => {
    const [first, second] = pair();
    const record = newRecord(route);
    for (const isolate of pair()) await isolate.read(record.path);
    fleet.origin.write(record.id, "v1");
    await first.revalidate({ tag: record.id });
    expect(await stampede(first, second, record)).toEqual(Array(20).fill("v1"));
    expect(fleet.origin.loadsOf(record.id)).toBe(2);
  });

  it.each([...PAGES, "timed-fetch", "unstable", "use-cache"])(
    "serve /%s stale after a soft revalidation, until it has been refreshed",
    async (route) => {
      const [first, second] = pair();
      const { id, path } = newRecord(route);
      for (const isolate of pair()) await isolate.read(path);
      fleet.origin.write(id, "v1");
      await second.revalidate({ tag: id, profile: "max" });
      const held = fleet.origin.hold(id);
      const stale = first.read(path);
      await held.arrived;
      // The interceptor does not answer before the queue has, and the queue in memory waits for the render.
      if (firstName === "a") expect(await stale).toBe("v0");
      held.release();
      expect(await stale).toBe("v0");
      await expect.poll(() => first.read(path)).toBe("v1");
      await expect.poll(() => second.read(path)).toBe("v1");
    },
  );

  it("refresh a fetch without a time limit in one request, and serve it stale to the others", async () => {
    const [first, second] = pair();
    const { id, path } = newRecord("fetch");
    for (const isolate of pair()) await isolate.read(path);
    fleet.origin.write(id, "v1");
    await second.revalidate({ tag: id, profile: "max" });
    const held = fleet.origin.hold(id);
    const refreshing = first.read(path);
    await held.arrived;
    expect([await first.read(path), await second.read(path)]).toEqual(["v0", "v0"]);
    held.release();
    expect(await refreshing).toBe("v1");
    await expect.poll(() => second.read(path)).toBe("v1");
  });

  it.each(TAGGED)("drop /%s on revalidatePath", async (route) => {
    const [first, second] = pair();
    const { id, path } = newRecord(route);
    for (const isolate of pair()) await isolate.read(path);
    fleet.origin.write(id, "v1");
    await first.revalidate({ path });
    expect([await second.read(path), await first.read(path)]).toEqual(["v1", "v1"]);
    fleet.origin.write(id, "v2");
    expect([await second.read(path), await first.read(path)]).toEqual(["v1", "v1"]);
  });

  it.each([...TAGGED, "pages-router"])("do not wait for a load of /%s that has failed", async (route) => {
    const [first, second] = pair();
    const { id, path } = newRecord(route);
    fleet.origin.write(id, "broken");
    expect([await first.read(path), await first.read(path), await second.read(path)]).toEqual([
      500, 500, 500,
    ]);
    fleet.origin.write(id, "v1");
    expect(await first.read(path)).toBe("v1");
  });

  it("both replace a page from the build when its time is up", async () => {
    fleet.origin.write("built-timed", firstName);
    for (const isolate of pair()) await expect.poll(() => isolate.read("/timed/built-timed")).toBe(firstName);
  });
});

describe("a warm hit", () => {
  it.each([...TAGGED, "pages-router"])("of /%s calls no binding", async (route) => {
    const { path } = newRecord(route);
    await fleet.a.read(path);
    await fleet.patient.read(path);
    const before = await fleet.patient.counts();
    for (let hits = 0; hits < 5; hits++) expect(await fleet.patient.read(path)).toBe("v0");
    expect(Object.keys(before)).toEqual(expect.arrayContaining(["COORDINATOR.get", "BUCKET.get"]));
    expect(await fleet.patient.counts()).toEqual(before);
  });
});

describe("what the build made", () => {
  it.each(["page/built-page", "page/built-é $", "route/built-route", "pages-router/built-pages-router"])(
    "is served for /%s",
    async (path) => {
      for (const isolate of [fleet.a, fleet.c])
        expect(await isolate.visit(`/${path}`)).toEqual({ record: "v0", cache: "HIT" });
      expect(fleet.origin.loadsOf(path.split("/")[1])).toBe(0);
    },
  );

  it("answers a fetch until its tag is revalidated", async () => {
    fleet.origin.write("built-layered", "v1");
    expect(await fleet.a.read("/fetch/built-layered")).toBe("v0");
    await fleet.b.revalidate({ tag: "built-layered" });
    expect(await fleet.a.read("/fetch/built-layered")).toBe("v1");
    expect(await fleet.c.read("/layered/built-layered")).toBe("v1");
  });

  it("is not served if another build revalidated its tag before this one had a request", async () => {
    fleet.origin.write("built-hard", "v1");
    await fleet.nextBuild.revalidate({ tag: "built-hard" });
    expect(await fleet.a.visit("/page/built-hard")).toEqual({ record: "v1", cache: "MISS" });
  });

  it("is served stale after a soft revalidation", async () => {
    fleet.origin.write("built-soft", "v1");
    await fleet.b.revalidate({ tag: "built-soft", profile: "max" });
    expect(await fleet.a.visit("/page/built-soft")).toEqual({ record: "v0", cache: "STALE" });
    await expect.poll(() => fleet.b.visit("/page/built-soft")).toEqual({ record: "v1", cache: "HIT" });
  });

  it("is rendered again in a route with dynamicParams = false, even after a failure", async () => {
    const path = "/closed/built-closed";
    await fleet.b.revalidate({ path });
    fleet.origin.write("built-closed", "broken");
    expect([await fleet.a.read(path), await fleet.a.read(path)]).toEqual([500, 500]);
    fleet.origin.write("built-closed", "v1");
    expect([await fleet.a.read(path), await fleet.c.read(path)]).toEqual(["v1", "v1"]);
    expect(await fleet.a.read("/closed/other")).toBe(404);
  });

  it("does not come back once its page is not found", async () => {
    const path = "/pages-router/built-gone";
    expect(await fleet.b.read(path)).toBe("v0");
    fleet.origin.write("built-gone", "gone");
    await fleet.a.regenerate(path);
    expect(await fleet.b.read(path)).toBe(404);
    expect(await fleet.c.read(path)).toBe(404);
  });
});

describe("two builds on one bucket", () => {
  it.each(TAGGED)("keep /%s apart, and hear each other's revalidations", async (route) => {
    const { id, path } = newRecord(route);
    const readBoth = async () => [await fleet.a.read(path), await fleet.nextBuild.read(path)];
    await fleet.a.read(path);
    fleet.origin.write(id, "v1");
    expect(await readBoth()).toEqual(["v0", "v1"]);
    fleet.origin.write(id, "v2");
    await fleet.a.revalidate({ tag: id });
    expect(await readBoth()).toEqual(["v2", "v2"]);
  });
});

describe("a page", () => {
  it("that res.revalidate() renders replaces the fresh copy in another isolate", async () => {
    const { id, path } = newRecord("pages-router");
    await fleet.b.read(path);
    fleet.origin.write(id, "v1");
    await fleet.a.regenerate(path);
    expect(await fleet.b.read(path)).toBe("v1");
  });

  it("that was not found is served once it exists and is revalidated", async () => {
    const { id, path } = newRecord("page");
    fleet.origin.write(id, "gone");
    expect([await fleet.a.read(path), await fleet.b.read(path)]).toEqual([404, 404]);
    fleet.origin.write(id, "v1");
    await fleet.a.revalidate({ tag: id });
    expect(await fleet.b.read(path)).toBe("v1");
  });

  it("stays stale if a soft revalidation comes while the queue renders it", async () => {
    const { id, path } = newRecord("page");
    await fleet.a.read(path);
    await fleet.b.revalidate({ tag: id, profile: "max" });
    const held = fleet.origin.hold(id);
    await fleet.a.read(path);
    await held.arrived;
    fleet.origin.write(id, "v1");
    await fleet.b.revalidate({ tag: id, profile: "max" });
    held.release();
    await expect.poll(() => fleet.b.read(path)).toBe("v1");
  });
});
