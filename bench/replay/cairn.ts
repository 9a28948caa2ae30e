import type { CoordinatorOptions } from "../../src/fleet/index.ts";
import { createCache, Namespace, unwrap } from "../../src/index.ts";
import { MemoryStore, RedisStore } from "../../stores/index.ts";
import { TestCoordinator } from "../../test/support/memory-engine.ts";
import type { Row } from "./origin.ts";
import type { Contender } from "./replay.ts";

/** Memory over Redis. Every option that is not given has its default. */
export const cairnWith =
  (options: { coordinator?: CoordinatorOptions; recheckAfter?: number }): Contender =>
  ({ room, fresh, stale, redis, exchange }) => {
    const stores = [new MemoryStore({ maxItems: room }), new RedisStore({ redis })];
    const coordinator = options.coordinator && new TestCoordinator(exchange, options.coordinator);
    const { row } = createCache({
      row: new Namespace<Row>({ ...options, stores, fresh, stale, coordinator }),
    });
    return {
      read: async (key, load) => unwrap(await row.swr(key, load)),
      remove: async (key) => unwrap(await row.remove(key)),
    };
  };

export const cairn = cairnWith({});
export const cairnWithCoordinator = cairnWith({ coordinator: {} });
