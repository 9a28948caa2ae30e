import { assertOption } from "../../contract/error.ts";
import { Time } from "../../contract/time.ts";
import { MAX_TAGS, userTags } from "./tags.ts";

/** A query's `cacheStrategy`, checked, and in the terms of a namespace. */
export interface Strategy {
  fresh: number;
  stale: number;
  tags: string[];
}

/** Gives nothing for a strategy that allows no time in the cache. Throws a `TypeError` for a wrong one. */
export function strategyOf(given: unknown): Strategy | undefined {
  // `cacheStrategy: isPublic && { ttl: 60 }` is common in JavaScript.
  if (!given) return undefined;
  assertOption(typeof given === "object", "cacheStrategy", "an object such as { ttl: 60, swr: 600 }");
  const { ttl, swr, tags: givenTags } = given as Record<string, unknown>;
  const fresh = millisecondsOf(ttl, "cacheStrategy.ttl");
  const stale = fresh + millisecondsOf(swr, "cacheStrategy.swr");
  const tags = userTags(givenTags ?? [], "cacheStrategy.tags");
  assertOption(tags.length < MAX_TAGS, "cacheStrategy.tags", `${MAX_TAGS - 1} tags at most`);
  return stale ? { fresh, stale, tags } : undefined;
}

function millisecondsOf(given: unknown, option: string): number {
  const seconds = given ?? 0;
  assertOption(typeof seconds === "number" && seconds >= 0, option, "a number of seconds, 0 or more");
  return seconds * Time.Second;
}
