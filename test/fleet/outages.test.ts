import { describe, expect, it, vi } from "vitest";
import { clientOf } from "../support/fleet-staging.ts";
import { isolate, pass, StagedStore, useFakeClock } from "../support/staging.ts";

useFakeClock();

const STORE_TIMEOUT = 2000;
const LONG = { fresh: "1h", stale: "1h" };

/** An isolate with the default options that holds `removed` and `kept`. Another then removes the first. */
async function stage() {
  const client = clientOf();
  const shared = new StagedStore();
  const here = isolate([shared], { ...LONG, coordinator: client.coordinator() });
  const elsewhere = isolate([], { ...LONG, coordinator: clientOf(client.histories).coordinator() });
  await here.user.setMany(["removed", "kept"].map((key) => [key, "old"]));
  await elsewhere.user.remove("removed");
  await pass(1500);
  /** Gives the result of a call that may need some time. */
  const within = async <T>(ms: number, call: Promise<T>) => (await Promise.all([call, pass(ms)]))[0];
  return {
    client,
    here,
    shared,
    within,
    readBoth: () => within(200, here.user.getMany(["removed", "kept"])),
  };
}

describe("a removed key is not served after", () => {
  it("a refused write", async () => {
    const { client, here, within, readBoth } = await stage();
    client.refuses = ({ record }) => record.length;
    expect((await within(60, here.user.set("other", "new"))).err?.code).toBe("coordinator_failed");
    expect(await readBoth()).toEqual({ val: [undefined, "old"] });
  });

  it("a refused lease", async () => {
    const { client, here, shared } = await stage();
    client.refuses = ({ lease }) => lease;
    const slowRead = shared.hold("get");
    const missing = here.user.swr("missing", () => "new");
    await pass();
    await isolate([], { coordinator: clientOf(client.histories).coordinator() }).user.remove("kept");
    await pass(1500);
    const slowSync = client.hold("reply");
    slowRead.open();
    await pass(60);
    const reading = here.user.get("kept");
    await pass();
    slowSync.open();
    expect(await Promise.all([missing, reading])).toEqual([{ val: "new" }, { val: undefined }]);
  });

  it("a write that timed out", async () => {
    const { client, here, within, readBoth } = await stage();
    client.hold("request");
    expect((await within(STORE_TIMEOUT, here.user.set("other", "new"))).err?.message).toContain("took over");
    expect(await readBoth()).toEqual({ val: [undefined, "old"] });
  });

  it("one refusal of a read, as from a connection that was closed while idle", async () => {
    const { client, readBoth } = await stage();
    client.refuses = vi.fn().mockReturnValueOnce(true);
    expect(await readBoth()).toEqual({ val: [undefined, "old"] });
  });

  it("a lookup that is always refused, while syncs work", async () => {
    const { client, shared, within } = await stage();
    const other = clientOf(client.histories);
    other.refuses = ({ lookup }) => lookup.length;
    const cold = isolate([shared], { ...LONG, coordinator: other.coordinator() });
    expect(await within(500, cold.user.get("removed"))).toEqual({ val: undefined });
    expect(other.requests.filter(({ lookup }) => lookup.length).length).toBeGreaterThan(0);
  });

  it("a sync that was lost while the process was paused", async () => {
    const { client, here, within, readBoth } = await stage();
    client.hold("request");
    const interrupted = here.user.get("removed");
    await pass();
    vi.setSystemTime(Date.now() + 3000);
    expect(await within(2 * STORE_TIMEOUT, interrupted)).toEqual({ val: undefined });
    expect(await readBoth()).toEqual({ val: [undefined, "old"] });
  });

  it("an outage that the isolate last saw a while ago", async () => {
    const { client, here, within, readBoth } = await stage();
    client.isHanging = true;
    expect(await within(STORE_TIMEOUT, here.user.get("removed"))).toEqual({ val: "old" });
    client.isHanging = false;
    await pass(1000);
    expect(await readBoth()).toEqual({ val: [undefined, "old"] });
  });
});

describe('a coordinator that hangs for 20 s, with "serve"', () => {
  it.each([
    ["memory hit", (user) => user.get("kept")],
    ["miss", (user, at) => user.swr(`key${at}`, () => "old")],
  ])("holds up no %s that begins after the first failure", async (_, read) => {
    const { client, here, readBoth } = await stage();
    client.isHanging = true;
    const start = Date.now();
    const waits: Promise<number>[] = [];
    for (let at = 0; at < 20_000; at += 100) {
      const reading = read(here.user, at).then(({ val }) =>
        val === "old" ? Date.now() - start - at : Number.NaN,
      );
      if (at >= STORE_TIMEOUT) waits.push(reading);
      await pass(100);
    }
    expect(new Set(await Promise.all(waits))).toEqual(new Set([0]));
    // One probe for each timeout, and the few reads that were sent before the first failure.
    expect(client.requests.filter(({ lease }) => !lease).length).toBeLessThanOrEqual(15);

    client.isHanging = false;
    for (let at = 0; at < STORE_TIMEOUT + 200; at += 100)
      await Promise.all([here.user.get("kept"), pass(100)]);
    expect(await readBoth()).toEqual({ val: [undefined, "old"] });
  });
});

describe("changes that gave err", () => {
  it("are kept up to 1,000, the latest", async () => {
    const { client, here } = await stage();
    client.isDown = true;
    await here.user.remove(Array.from({ length: 1500 }, (_, at) => `${at}`));
    client.isDown = false;
    client.requests.length = 0;
    await here.user.get("kept");
    await pass();
    const resent = client.requests.flatMap(({ record }) => record);
    expect([resent.length, resent[0], resent.at(-1)]).toEqual([1000, "k500", "k1499"]);
  });

  it("do not drop the value of the set that they go with", async () => {
    const { client, here } = await stage();
    client.isDown = true;
    await here.user.clear();
    client.isDown = false;
    await here.user.set("new", "new");
    await pass(1000);
    expect(await here.user.getMany(["new", "kept"])).toEqual({ val: ["new", undefined] });
  });

  it("are tried once a second at most while writes are refused", async () => {
    const client = clientOf();
    const here = isolate([], { ...LONG, coordinator: client.coordinator({ maxLag: 0 }) });
    await here.user.set("kept", "old");
    client.refuses = ({ record }) => record.length;
    await Promise.all([here.user.remove("other"), pass(50)]);
    client.requests.length = 0;
    for (let at = 0; at < 2000; at += 100) {
      expect(await here.user.get("kept")).toEqual({ val: "old" });
      await pass(100);
    }
    expect(client.requests.filter(({ record }) => record.length)).toHaveLength(2);
  });
});
