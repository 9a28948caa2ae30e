import { type ChildProcess, execFileSync, fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import type { CoordinatorOptions } from "cairn-cache/fleet";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { BACKENDS, type BackendName } from "../support/fleet-backends.ts";
import { Channel, machineTime } from "../support/fleet-channel.ts";
import type { Change, Commands } from "../support/fleet-member.ts";
import { gate } from "./suite-fleet.ts";
import { unique } from "./suite-history.ts";

// Real time passes here, but nothing that is asserted depends on how fast the machine is.

const SKEWS = [2500, -2500, 1800, -1800, 1000, -1000, 300, 0];
const MAX_LAG = 200;
const AVAILABLE = (Object.keys(BACKENDS) as BackendName[]).filter((name) => BACKENDS[name].isAvailable());

/** The origin of the present test. */
let origin: (member: Member) => string | Promise<string>;

class Member extends Channel<Commands> {
  readonly #child: ChildProcess;

  constructor(skew: number) {
    const child = fork(new URL("../support/fleet-member.ts", import.meta.url), [`${skew}`], { execArgv: [] });
    super(child, { load: () => origin(this) });
    this.#child = child;
  }

  /** Resolves when the system shows the process as stopped. */
  async isStopped(): Promise<void> {
    const state = () =>
      execFileSync("ps", ["-o", "state=", "-p", `${this.#child.pid}`], { encoding: "utf8" });
    while (!state().includes("T")) await pause(10);
  }

  resume(): void {
    this.#child.kill("SIGCONT");
  }

  async kill(): Promise<void> {
    if (this.#child.kill("SIGKILL")) await once(this.#child, "exit");
  }
}

describe.skipIf(!AVAILABLE.includes("Redis"))("a process that is stopped just after a miss", () => {
  it("does not serve a key that was removed meanwhile", async () => {
    const storeTimeout = 2000;
    const redis = await BACKENDS.Redis.start();
    const [sleeper, remover] = [new Member(0), new Member(0)];
    onTestFinished(() => Promise.all([sleeper.kill(), remover.kill()]).then(redis.stop));
    await sleeper.call("connect", "Redis", redis.address, {}, storeTimeout);
    await remover.call("connect", "Redis", redis.address, {});
    origin = () => "revoked";
    expect(await sleeper.call("drainAndRead", "key")).toBe("revoked");
    await sleeper.call("drainAndRead", "key");

    const missing = sleeper.call("missAndStop", "other");
    await sleeper.isStopped();
    origin = () => "new";
    await remover.call("change", "key", "remove");
    await pause(1.5 * storeTimeout);
    const reading = sleeper.call("drainAndRead", "key");
    sleeper.resume();
    await missing;
    expect(await reading).toBe("new");
    // The release did fail, and that was not taken for an outage.
    expect((await sleeper.call("disconnect")).errors).toContainEqual(expect.stringContaining("took over"));
  });
});

describe("a fleet of 8 processes", { timeout: 120_000 }, () => {
  let members: Member[] = [];
  const everyone = <T>(command: (member: Member) => Promise<T>) => Promise.all(members.map(command));

  beforeAll(async () => {
    members = SKEWS.map((skew) => new Member(skew));
    const clocks = await everyone((member) => member.call("clock"));
    expect(Math.max(...clocks) - Math.min(...clocks)).toBeGreaterThan(4500);
  }, 120_000);
  afterAll(() => everyone((member) => member.kill()));

  describe.each(AVAILABLE)("on %s, with clocks 5 s apart", (name) => {
    let backend: { address: string; stop(): unknown };
    beforeAll(async () => {
      backend = await BACKENDS[name].start();
    });
    afterAll(() => backend.stop());

    /** Connects every process to a new history, and gives a key that no store has. */
    async function connect(own: (member: Member) => CoordinatorOptions = () => ({})): Promise<string> {
      const options = { prefix: unique(), maxLag: MAX_LAG, lease: "1m" };
      await everyone((member) =>
        member.call("connect", name, backend.address, { ...options, ...own(member) }),
      );
      return `key:${unique()}`;
    }

    async function disconnect(): Promise<number[]> {
      const reports = await everyone((member) => member.call("disconnect"));
      expect(reports.flatMap(({ errors }) => errors)).toEqual([]);
      return reports.map(({ memoryHits }) => memoryHits);
    }

    it("loads once for 1,000 concurrent cold reads", async () => {
      const key = await connect();
      let loads = 0;
      origin = async () => {
        const value = `load ${++loads}`;
        await everyone((member) => member.call("haveMissed", 125));
        return value;
      };
      const values = await everyone((member) => member.call("read", key, 125));
      expect(values.flat()).toEqual(Array(1000).fill("load 1"));
      await disconnect();
      expect(loads).toBe(1);
    });

    it("loads once more after a kill -9 of the lease holder", async () => {
      const [holder, ...waiters] = members as [Member, ...Member[]];
      // Only this lease is short, so that the next holder cannot lose its own by being slow.
      const key = await connect((member) => (member === holder ? { lease: 600 } : {}));
      const [isLoading, isDead] = [gate(), gate()];
      let loads = 0;
      origin = async (member) => {
        const value = `load ${++loads}`;
        if (member === holder) isLoading.open();
        await isDead.opened;
        return value;
      };
      const lost = expect(holder.call("read", key, 1)).rejects.toThrow("The process is gone");
      await isLoading.opened;
      const reads = Promise.all(waiters.map((member) => member.call("read", key, 20)));
      await Promise.all(waiters.map((member) => member.call("haveMissed", 20)));
      await holder.kill();
      isDead.open();
      members = waiters;
      const successor = new Member(SKEWS[0] as number);

      try {
        await lost;
        expect((await reads).flat()).toEqual(Array(140).fill("load 2"));
        await disconnect();
        expect(loads).toBe(2);
      } finally {
        members = [successor, ...waiters];
      }
    });

    it("never gives the old value to a read that starts maxLag after a change", async () => {
      const key = await connect();
      let version = 0;
      origin = async () => {
        const value = `v${version}`;
        await pause(20);
        return value;
      };
      const readEverywhere = async () => (await everyone((member) => member.call("read", key, 1))).flat();
      await readEverywhere();
      // Under traffic a mirror syncs ahead of time. The other half are idle, and must sync before they answer.
      await Promise.all(members.filter((_, at) => at % 2).map((member) => member.call("watch", key)));

      // The first two come from the clocks that are furthest ahead and behind.
      const changes: Change[] = [
        { tags: ["red"] },
        { tags: ["big"] },
        "remove",
        { set: "v4" },
        { prefix: "key:" },
        { pattern: "k?y:*" },
        { tags: ["red", "big"], match: "all" },
        "clear",
      ];
      const changedAt: number[] = [];
      for (const [at, change] of changes.entries()) {
        version++;
        changedAt[at] = await (members[at] as Member).call("change", key, change);
        while (machineTime() < changedAt[at] + MAX_LAG) await pause(5);
        expect([...(await readEverywhere()), ...(await readEverywhere())]).toEqual(
          Array(16).fill(`v${version}`),
        );
      }

      const lastStarts = await everyone((member) => member.call("unwatch"));
      const lags = lastStarts.flatMap((starts) =>
        changedAt.flatMap((at, old) => (`v${old}` in starts ? (starts[`v${old}`] as number) - at : [])),
      );
      expect(lags).not.toEqual([]);
      expect(Math.max(...lags)).toBeLessThan(MAX_LAG);
      // Each process had the value in its own memory, where no other could have removed it.
      expect(await disconnect()).not.toContain(0);
    });
  });
});
