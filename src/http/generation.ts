import type { CacheNamespace } from "../contract/api.ts";
import type { Result } from "../contract/result.ts";
import type { Context } from "../engine/index.ts";
import type { HttpCache } from "./http-cache.ts";
import { type Generation, recordOf, VERSION } from "./stored.ts";

// Without a coordinator, nobody can find all the responses for a path in a shared store, because they differ by host,
// query and variant. So their keys hold a random id, the generation, which is stored under the path alone. Removing
// that one entry makes them all unreachable. A generation is never renewed or reused, so one that is evicted or lost
// costs misses, and brings nothing back.
//
// A new generation is a draft that only its isolate knows. It is published with the path's first stored response, so
// that a path whose responses are private writes nothing.

/** How long an isolate with a memory tier goes by a generation before it asks the shared tiers again. */
const TRUSTED_FOR = 10_000;
/** A generation is stored for a day at least, since later responses of its path end with it. */
const SHORTEST_LIFETIME = 86_400_000;

interface GenerationHint {
  id: string;
  /**
   * Until this time, the shared tiers are not expected to have the generation. It is `Infinity` for a draft, a deadline
   * while the draft is being published, and 0 afterwards.
   */
  draftUntil: number;
  checkedAt: number;
}

const hintKey = (path: string) => `generation ${path}`;

/** The generation that a path has now, or else the one that it will get. */
export async function generationOf(
  cache: HttpCache,
  path: string,
  ctx: Context | undefined,
): Promise<string> {
  const { hints } = cache;
  const now = Date.now();
  const hint =
    hints.get<GenerationHint>(hintKey(path)) ??
    hints.set(hintKey(path), { id: "", draftUntil: 0, checkedAt: 0 });
  if (hint.id && cache.stores[0]?.isLocal && Math.abs(now - hint.checkedAt) < TRUSTED_FOR) return hint.id;

  const before = { ...hint };
  const { val, err } = await cache.generations(ctx).get(path);
  cache.report(err);
  const published = recordOf<Generation>(val, "id");
  // An invalidation during the read takes this hint out of the cache, so changing it here misleads no later request.
  if (published) {
    hint.id = published.id;
    hint.draftUntil = 0;
  } else if (now >= before.draftUntil && hint.id === before.id) {
    // The path has no generation, and no other request has drafted one during the read.
    hint.id = crypto.randomUUID();
    hint.draftUntil = Infinity;
  }
  hint.checkedAt = now;
  return hint.id;
}

/** Whether this isolate has heard of nothing that ended the generation. */
export const isCurrentGeneration = (cache: HttpCache, path: string, id: string): boolean =>
  cache.hints.get<GenerationHint>(hintKey(path))?.id === id;

/** Whether a response for generation `id` is still worth storing. If so, and that is a draft, it gets published. */
export function confirmGeneration(
  cache: HttpCache,
  path: string,
  id: string,
  responseLifetime: number,
  ctx: Context | undefined,
): boolean {
  const hint = cache.hints.get<GenerationHint>(hintKey(path));
  if (hint?.id !== id) return false;
  if (hint.draftUntil === Infinity)
    publish(cache, path, hint, Math.max(responseLifetime, SHORTEST_LIFETIME), ctx);
  return true;
}

async function publish(
  cache: HttpCache,
  path: string,
  hint: GenerationHint,
  lifetime: number,
  ctx: Context | undefined,
): Promise<void> {
  const { id } = hint;
  // The draft gets a deadline, because this request may die before it has published.
  hint.draftUntil = Date.now() + TRUSTED_FOR;
  const loader = (): Generation | undefined =>
    isCurrentGeneration(cache, path, id) ? { v: VERSION, id } : undefined;
  const { val } = await cache.generations(ctx).swr(path, loader, { fresh: lifetime, stale: lifetime });
  if (hint.id !== id) return;
  // Another isolate may have published its own draft first.
  hint.id = recordOf<Generation>(val, "id")?.id ?? id;
  hint.draftUntil = 0;
}

/** Makes every response for a path unreachable. */
export function endGeneration(
  cache: HttpCache,
  path: string,
  generations: CacheNamespace<unknown>,
): Promise<Result<void>> {
  cache.hints.delete(hintKey(path));
  return generations.remove(path);
}
