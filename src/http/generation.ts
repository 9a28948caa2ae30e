import type { Result } from "../contract/result.ts";
import type { Context } from "../engine/index.ts";
import type { Site } from "./site.ts";
import { type Generation, recordOf, VERSION } from "./stored.ts";

// Without a coordinator, nobody can find all the responses for a path in a shared store: they differ by
// host, query and variant. So their keys hold a random generation, which is kept under the path alone.
// Removing that one entry leaves them all behind. A generation is never renewed or reused, so one that
// is evicted or lost costs misses, and brings nothing back.

/** How long an isolate with a memory tier goes by a generation before it asks the shared tiers again. */
const TRUSTED_FOR = 10_000;
const SHORTEST_LIFE = 86_400_000;

interface GenerationNote {
  id: string;
  /**
   * Until then it is right that the shared tiers lack it. A generation is published only with its first
   * response, so that private paths write nothing: it is `Infinity` before that, and a deadline meanwhile.
   */
  draftUntil: number;
  checkedAt: number;
}

const noteKey = (path: string) => `g${path}`;

/** The generation that a path has now, or else the one that it will get. */
export async function generationOf(site: Site, path: string, ctx: Context | undefined): Promise<string> {
  const { notes } = site;
  const now = Date.now();
  const note =
    notes.get<GenerationNote>(noteKey(path)) ??
    notes.set(noteKey(path), { id: "", draftUntil: 0, checkedAt: 0 });
  if (note.id && site.stores[0]?.isLocal && Math.abs(now - note.checkedAt) < TRUSTED_FOR) return note.id;

  const { id, draftUntil } = note;
  const { val, err } = await site.generations(ctx).get(path);
  site.report(err);
  const found = recordOf<Generation>(val, "id");
  // If the path was invalidated meanwhile, this note is no longer the site's, and misleads nobody.
  if (found) Object.assign(note, { id: found.id, draftUntil: 0 });
  else if (now >= draftUntil && note.id === id)
    Object.assign(note, { id: crypto.randomUUID(), draftUntil: Infinity });
  note.checkedAt = now;
  return note.id;
}

/** Whether a response for generation `id` is still worth storing. If so, it makes that generation known. */
export function confirm(
  site: Site,
  path: string,
  id: string,
  life: number,
  ctx: Context | undefined,
): boolean {
  const current = () => {
    const note = site.notes.get<GenerationNote>(noteKey(path));
    return note?.id === id ? note : undefined;
  };
  const note = current();
  if (note?.draftUntil === Infinity) {
    const window = Math.max(life, SHORTEST_LIFE);
    const loader = (): Generation | undefined => current() && { v: VERSION, id };
    // A deadline, because this request may die before it has published.
    note.draftUntil = Date.now() + TRUSTED_FOR;
    site
      .generations(ctx)
      .swr(path, loader, { fresh: window, stale: window })
      .then(({ val }) => {
        // Another isolate may have been first.
        if (note.id === id)
          Object.assign(note, { id: recordOf<Generation>(val, "id")?.id ?? id, draftUntil: 0 });
      });
  }
  return !!note;
}

/** Leaves every response for a path behind. */
export function endGeneration(site: Site, path: string, ctx: Context | undefined): Promise<Result<void>> {
  site.notes.delete(noteKey(path));
  return site.generations(ctx).remove(path);
}
