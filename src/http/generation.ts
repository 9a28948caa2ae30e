import type { CacheNamespace } from "../contract/api.ts";
import type { Result } from "../contract/result.ts";
import type { Context } from "../engine/index.ts";
import type { HttpCache } from "./http-cache.ts";
import { type Generation, recordOf, VERSION } from "./stored.ts";

// Without a coordinator, nobody can find all the responses for a path in a shared store: they differ by
// host, query and variant. So their keys hold a random generation, which is kept under the path alone.
// Removing that one entry leaves them all behind. A generation is never renewed or reused, so one that
// is evicted or lost costs misses, and brings nothing back.

/** How long an isolate with a memory tier goes by a generation before it asks the shared tiers again. */
const TRUSTED_FOR = 10_000;
const SHORTEST_LIFE = 86_400_000;

interface GenerationHint {
  id: string;
  /**
   * Until then it is right that the shared tiers lack it. A generation is published only with its first
   * response, so that private paths write nothing: it is `Infinity` before that, and a deadline meanwhile.
   */
  draftUntil: number;
  checkedAt: number;
}

const hintKey = (path: string) => `g${path}`;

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

  const { id, draftUntil } = hint;
  const { val, err } = await cache.generations(ctx).get(path);
  cache.report(err);
  const found = recordOf<Generation>(val, "id");
  // If the path was invalidated meanwhile, this hint is no longer the cache's, and misleads nobody.
  if (found) Object.assign(hint, { id: found.id, draftUntil: 0 });
  else if (now >= draftUntil && hint.id === id)
    Object.assign(hint, { id: crypto.randomUUID(), draftUntil: Infinity });
  hint.checkedAt = now;
  return hint.id;
}

/** Whether a response for generation `id` is still worth storing. If so, it makes that generation known. */
export function confirmGeneration(
  cache: HttpCache,
  path: string,
  id: string,
  life: number,
  ctx: Context | undefined,
): boolean {
  const current = () => {
    const hint = cache.hints.get<GenerationHint>(hintKey(path));
    return hint?.id === id ? hint : undefined;
  };
  const hint = current();
  if (hint?.draftUntil === Infinity) {
    const window = Math.max(life, SHORTEST_LIFE);
    const loader = (): Generation | undefined => current() && { v: VERSION, id };
    // A deadline, because this request may die before it has published.
    hint.draftUntil = Date.now() + TRUSTED_FOR;
    cache
      .generations(ctx)
      .swr(path, loader, { fresh: window, stale: window })
      .then(({ val }) => {
        // Another isolate may have been first.
        if (hint.id === id)
          Object.assign(hint, { id: recordOf<Generation>(val, "id")?.id ?? id, draftUntil: 0 });
      });
  }
  return !!hint;
}

/** Leaves every response for a path behind. */
export function endGeneration(
  cache: HttpCache,
  path: string,
  generations: CacheNamespace<unknown>,
): Promise<Result<void>> {
  cache.hints.delete(hintKey(path));
  return generations.remove(path);
}
