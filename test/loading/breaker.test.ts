import { limitLoader } from "cairn-cache";
import { describe, expect, it, vi } from "vitest";
import { down, pass, useFakeClock } from "../support/staging.ts";
import { heldLoader } from "./setups.ts";

useFakeClock();

const breaker = { threshold: 2, cooldown: 1000 };
const outcomeOf = (call: Promise<unknown>) => call.catch((thrown) => thrown.code ?? "failed");
/** A loader that fails for the keys that start with "bad". */
const flaky = () => (key: string) => (key.startsWith("bad") ? down() : "ok");

async function outcomesOf(limited: (key: string) => Promise<unknown>, keys: string): Promise<string> {
  const outcomes = [];
  for (const key of keys.split(" ")) outcomes.push(await outcomeOf(limited(key)));
  return outcomes.join(" ");
}

describe("limitLoader's breaker", () => {
  it("opens on failures in a row, stays open after a failed probe, and closes after a good one", async () => {
    const loader = flaky();
    const rebuilt = (key: string) => limitLoader(loader, { breaker })(key);
    expect(await outcomesOf(rebuilt, "bad good bad bad good")).toBe("failed ok failed failed circuit_open");
    await pass(999);
    expect(await outcomesOf(rebuilt, "good")).toBe("circuit_open");
    await pass(1);
    expect(await outcomesOf(rebuilt, "bad good")).toBe("failed circuit_open");
    await pass(1000);
    expect(await outcomesOf(rebuilt, "good bad good")).toBe("ok failed ok");
  });

  it("takes five failures by default", async () => {
    const limited = limitLoader(flaky(), { breaker: true });
    expect(await outcomesOf(limited, "bad bad bad bad bad good")).toBe(`${"failed ".repeat(5)}circuit_open`);
  });

  it("counts calls that hang, lets one probe through, and another if that hangs too", async () => {
    const { loader, keys } = heldLoader();
    const limited = limitLoader(loader, { breaker, timeout: 500 });
    limited("a");
    limited("b");
    for (const probe of ["probe", "next probe"]) {
      await pass(1499);
      expect(await outcomeOf(limited("too soon"))).toBe("circuit_open");
      await pass(1);
      limited(probe);
      expect(await outcomeOf(limited("beside the probe"))).toBe("circuit_open");
    }
    expect(keys()).toEqual(["a", "b", "probe", "next probe"]);
  });

  it.each([
    ["took longer than the timeout", (ms) => pass(ms), "circuit_open"],
    ["waited while the process was frozen", (ms) => vi.setSystemTime(Date.now() + ms), "ok"],
  ])("judges answers that %s", async (_, elapse, next) => {
    const origin = Promise.withResolvers();
    const limited = limitLoader(() => origin.promise, { breaker, timeout: 500 });
    const calls = [limited("a"), limited("b")];
    await pass(0);
    await elapse(600);
    origin.resolve("ok");
    await Promise.all(calls);
    expect(await outcomeOf(limited("c"))).toBe(next);
  });

  it("refuses those who were waiting when it opens", async () => {
    const limited = limitLoader(flaky(), { breaker, concurrency: 1 });
    const outcomes = await Promise.all(["bad", "bad", "good", "good"].map((key) => outcomeOf(limited(key))));
    expect(outcomes).toEqual(["failed", "failed", "circuit_open", "circuit_open"]);
  });

  it("still probes with a call that had to wait for the rate", async () => {
    const limited = limitLoader(flaky(), { breaker, rate: 2, per: 3000 });
    await outcomesOf(limited, "bad bad");
    await pass(1000);
    const probe = outcomeOf(limited("good"));
    await pass(2000);
    expect(await probe).toBe("ok");
  });

  it("opens for one key alone, which an overall breaker around it does not hold against the origin", async () => {
    const byKey = limitLoader(flaky(), { breaker, perKey: true });
    const limited = limitLoader(byKey, { breaker: { threshold: 3 } });
    expect(await outcomesOf(limited, "bad bad bad bad good")).toBe(
      "failed failed circuit_open circuit_open ok",
    );
  });
});
