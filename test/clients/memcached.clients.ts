import { spawn } from "node:child_process";
import { once } from "node:events";
import KeyvMemcache from "@keyv/memcache";
import { KeyvStore } from "cairn-cache/stores";
import { Keyv } from "keyv";
import { afterAll, beforeAll, expect, it } from "vitest";
import { closedPort } from "../cli/process.ts";
import { describeStore } from "../support/conformance.ts";
import { lasting, valuesIn } from "../support/entries.ts";

const DAY = 86_400_000;
const port = await closedPort();
// With -vv it tells when it listens. As root it insists on a user to become, and otherwise ignores that.
const memcached = spawn("memcached", ["-l", "127.0.0.1", "-p", `${port}`, "-u", "nobody", "-vv"]);
let adapter: KeyvMemcache;
let keyv: Keyv;

beforeAll(async () => {
  await new Promise((resolve, reject) => {
    memcached.stderr.on("data", (log) => /server listening/.test(log) && resolve(undefined));
    memcached.once("error", reject).once("exit", () => reject(new Error("memcached did not start")));
  });
  adapter = new KeyvMemcache(`127.0.0.1:${port}`, { timeout: 30 });
  keyv = new Keyv({ store: adapter });
});
afterAll(async () => {
  adapter?.client.close();
  if (memcached.kill("SIGKILL")) await once(memcached, "close");
});

describeStore("KeyvStore on memcached", {
  create: () => new KeyvStore({ keyv }),
  capabilities: ["identity", "getMany", "setMany"],
});

it.each([29, 30, 31, 365, 3000, Infinity])("keeps an entry that lives for %d days", async (days) => {
  const store = new KeyvStore({ keyv });
  expect(await store.set("long", `${days}`, lasting(days, days * DAY))).toEqual({ val: undefined });
  expect(await valuesIn(store, "long", [`${days}`])).toEqual([days]);
});
