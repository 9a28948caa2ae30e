import assert from "node:assert/strict";
import { AsyncLocalStorage } from "node:async_hooks";
import { RedisCoordinator } from "../../dist/src/fleet/index.js";
import * as core from "../../dist/src/index.js";
import * as stores from "../../dist/stores/index.js";
import { openDropIn } from "./drop-in.ts";
import { type Open, type Reader, type Setup, STALE, type User } from "./library.ts";

const api = { ...core, ...stores };

/** Each user is built from roles of its own, which are cached in a second namespace. */
async function openWithDependencies(setup: Setup, coordinator?: RedisCoordinator): Promise<Reader> {
  const { load, fresh, capacity, dependencies = 0 } = setup;
  const options = (maxItems: number) => ({
    stores: [new stores.MemoryStore({ maxItems })],
    fresh,
    stale: STALE,
    coordinator,
  });
  const cache = core.withDependencies(
    core.createCache({
      user: new core.Namespace<User>(options(capacity)),
      role: new core.Namespace<string>(options(capacity * dependencies)),
    }),
    new AsyncLocalStorage(),
  );
  async function loadWithRoles(key: string): Promise<User> {
    for (let role = 0; role < dependencies; role++)
      await cache.role.swr(`${key}/${role}`, async () => "admin");
    return load(key);
  }
  const read = (key: string) => cache.user.swr(key, loadWithRoles);

  // The entries that are timed must really have dependencies.
  await read("check");
  core.unwrap(await cache.role.remove(`check/${dependencies - 1}`));
  assert.equal(core.unwrap(await cache.user.get("check")), undefined, "An entry outlived its dependency");
  return { read, unwrap: (result: core.Result<User | undefined>) => result.val };
}

export const open: Open = async (setup) => {
  const connect = async () => new (await import("ioredis")).Redis(setup.url);
  if (setup.variant === "redis")
    return openDropIn(api, setup, { stores: [new stores.RedisStore({ redis: await connect() })] });
  const coordinator =
    setup.variant === "coordinator"
      ? new RedisCoordinator({ redis: await connect(), prefix: `${process.pid}` })
      : undefined;
  if (setup.dependencies) return openWithDependencies(setup, coordinator);
  return openDropIn(api, setup, coordinator && { coordinator });
};
