import { type Contents, contentsOf, staleEndOf } from "../../contract/envelope.ts";
import type { Entry } from "../../contract/store.ts";
import { isClearing } from "../clear.ts";
import { packEntry } from "../entries.ts";
import type { KeyState } from "../key-state.ts";
import type { BoundNamespace, Settings } from "../namespace.ts";
import { hasUnansweredWrite } from "../tiers/write-in-turn.ts";
import { rewriteTier, writeInBackground } from "../tiers/write-tiers.ts";
import { deadlineOf, NEVER, refreshAheadAt, type Windows } from "../windows.ts";
import { deadlinesWithFallback } from "./stale-if-error.ts";

// With `sliding`, a fresh hit starts an entry's windows anew, until its value is `maxAge` old. That takes a write to
// every tier, so it is done only when some of the window has passed.

const SHARE_OF_WINDOW_BEFORE_SLIDING = 1 / 4;

/** The windows of a sliding entry, and the two members of its envelope that make it slide. */
interface SlidingWindows extends Pick<Contents, "slide" | "due"> {
  freshEnd: number;
  staleEnd: number;
}

/** The windows of a new entry in a sliding namespace. */
export function firstSlide(maxAge: number, windows: Windows, now: number): SlidingWindows {
  const end = Math.min(now + maxAge, windows.boundary);
  return slidingWindows(Math.min(windows.freshEnd, NEVER) - now, windows.staleEnd, end, now);
}

/** Slides the key's entry in every tier, in the background, if a hit on `entry` calls for that. Says whether it does. */
export function slideIfDue(ns: BoundNamespace, state: KeyState, entry: Entry<unknown>, now: number): boolean {
  const slide = (held: Entry<unknown>) => slidEntry(ns.settings, held, now);
  if (!slide(entry)) return false;
  // A slide writes back what it read from a tier, which would undo a write or a `clear` that is under way.
  if (isClearing(ns, now) || hasUnansweredWrite(ns, state)) return true;
  writeInBackground(
    ns,
    ns.stores.map((_, tier) => rewriteTier(ns, tier, state, slide)),
  );
  return true;
}

/** The entry with its windows started anew, or `undefined` if it is not due for that or can slide no further. */
function slidEntry(settings: Settings, entry: Entry<unknown>, now: number): Entry<unknown> | undefined {
  const contents = contentsOf(entry);
  if (!settings.sliding || !contents.slide) return undefined;
  const [window, end] = contents.slide;
  if (now < (contents.due ?? now) || now >= entry.freshUntil || entry.freshUntil >= end) return undefined;

  const grown = Math.min(window * settings.sliding.growth, NEVER);
  const timeStale = staleEndOf(entry) - entry.freshUntil;
  const windows = slidingWindows(grown, now + grown + timeStale, end, now);
  const freshUntil = deadlineOf(windows.freshEnd);
  const { staleEnd, staleUntil } = deadlinesWithFallback(windows.staleEnd, settings.staleIfError);
  const due = windows.due ?? refreshAheadAt(settings, freshUntil, now);
  return packEntry({ ...contents, slide: windows.slide, staleEnd, due }, freshUntil, staleUntil);
}

/** Windows that start at `now`, cut off at `end`. An entry that has reached `end` is never due to slide again. */
function slidingWindows(window: number, staleEnd: number, end: number, now: number): SlidingWindows {
  const freshEnd = deadlineOf(Math.min(now + window, end));
  const due = freshEnd < end ? now + (freshEnd - now) * SHARE_OF_WINDOW_BEFORE_SLIDING : undefined;
  return { freshEnd, staleEnd: Math.min(staleEnd, end), slide: [window, end], due };
}
