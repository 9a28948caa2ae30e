import { boundNamespaceOf } from "../api/handle.ts";
import type { CacheNamespace } from "../contract/api.ts";
import { type Contents, contentsOf } from "../contract/envelope.ts";
import { type BoundNamespace, ownLogOf, type ReadMethod, read, type Validity } from "../engine/index.ts";
import { forbidsStaleUse } from "./policy.ts";
import { responseOf, type StoredResponse } from "./stored.ts";

// Responses live in an ordinary namespace of the engine. This file has the ways in which it differs from a user's.

export interface ResponseConditions {
  /** Whether a response is of use only if the reads of its handler were recorded. */
  needsRecord: boolean;
  /** False for `swr: "off"`. */
  servesStale: boolean;
}

/** Prepares a newly made member of a cache to hold responses, and returns it. */
export function asResponseNamespace(
  member: CacheNamespace<unknown>,
  conditions: ResponseConditions,
): CacheNamespace<unknown> {
  const ns = boundNamespaceOf(member);
  // With `clone`, each loader gets its own copy of the previous response, which a 304 can then renew in place.
  Object.assign(ns, { log: responseLog(ns, conditions), clone: ns.clone ?? shallowCopy });
  return member;
}

const shallowCopy = (value: unknown) => (responseOf(value) ? { ...(value as StoredResponse) } : value);

/** The namespace's log of invalidations, with the last word given to `validityOfResponse`. */
function responseLog(ns: BoundNamespace, conditions: ResponseConditions): BoundNamespace["log"] {
  const logOfDependencies = ns.log;
  // The namespace's own log is looked up each time, because without a coordinator it begins with the first invalidation.
  const inner = () => logOfDependencies ?? ownLogOf(ns);
  const judge = (contents: Contents, logged: Validity | undefined) =>
    logged && validityOfResponse(responseOf(contents.value), logged, conditions);
  return {
    position: () => inner()?.position() ?? {},
    checkNow: (key, contents, now) =>
      judge(contents, inner() ? inner()?.checkNow(key, contents, now) : "valid"),
    lastKnown: (key, contents) => judge(contents, inner() ? inner()?.lastKnown(key, contents) : "valid"),
    async check(entries) {
      const logged = await inner()?.check(entries);
      return entries.map(({ contents }, at) => judge(contents, logged?.[at] ?? "valid") as Validity);
    },
  };
}

function validityOfResponse(
  stored: StoredResponse | undefined,
  logged: Validity,
  { needsRecord, servesStale }: ResponseConditions,
): Validity {
  if (!stored) return logged;
  // It was stored by a cache without `dependsOn`, as during a deployment. No change to a dependency would drop it.
  if (needsRecord && !stored.isTracked) return "invalid";
  // The engine serves an expired entry while it is refreshed. A response that may not be served stale is a miss instead.
  if (logged === "expired" && (!servesStale || forbidsStaleUse(new Headers(stored.headers))))
    return "invalid";
  return logged;
}

const KEPT_RESPONSE: ReadMethod<StoredResponse | undefined> = {
  givesValue: false,
  checkArguments: (key) => ({ keys: [key as string], loader: undefined }),
  resultOf(_ns, [only]) {
    const entry = only?.found.entry ?? only?.found.previous;
    const stored = entry && responseOf(contentsOf(entry).value);
    // The entry of an expired response has lost its fresh window, of which the response itself knows nothing.
    return { val: stored && { ...stored, freshUntil: entry.freshUntil ? stored.freshUntil : Date.now() } };
  },
};

/** The response under a key, unless it has been invalidated. Unlike `get`, this also finds one that is too old to serve. */
export async function findKeptResponse(
  responses: CacheNamespace<unknown>,
  key: string,
): Promise<StoredResponse | undefined> {
  return (await read(boundNamespaceOf(responses), KEPT_RESPONSE, key)).val;
}
