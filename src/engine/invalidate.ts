import type { Selector } from "../contract/api.ts";
import { type CacheError, failure } from "../contract/error.ts";
import type { Store } from "../contract/store.ts";
import { emit } from "./events.ts";
import { changesOf } from "./invalidation/changes.ts";
import type { BoundNamespace } from "./namespace.ts";

/** `invalidate`, and `expire` with a selector. No entry is touched: readers check theirs against the log. */
export async function invalidate(
  ns: BoundNamespace,
  selector: Selector,
  effect: "invalidate" | "expire" = "invalidate",
): Promise<CacheError | undefined> {
  const changes = changesOf(selector, effect);
  const obstacle = obstacleToInvalidation(ns);
  if (obstacle || !changes.length) return obstacle;

  if (ns.fleet) {
    const { err } = await ns.fleet.record(changes);
    if (err) return err;
  } else ns.isolate.logs.record(ns.id, changes);
  emit(ns, effect === "expire" ? { type: effect, keys: [], selector } : { type: effect, selector });
  return undefined;
}

/** Why `invalidate` cannot work in this namespace, if it cannot: other isolates would never hear of it. */
export function obstacleToInvalidation({ fleet, stores }: BoundNamespace): CacheError | undefined {
  const shared = fleet ? undefined : stores.find((store) => !store.isLocal);
  return shared && needsCoordinator(shared, "reaches beyond this isolate");
}

export const needsCoordinator = ({ name }: Store, problem: string): CacheError =>
  failure(
    "unsupported",
    `The ${name} store ${problem}. Add to the namespace: coordinator: new RedisCoordinator({ redis }), or another from cairn-cache/fleet`,
    "",
    name,
  );
