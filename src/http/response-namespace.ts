import { boundNamespaceOf } from "../api/handle.ts";
import type { CacheNamespace } from "../contract/api.ts";
import { type Contents, contentsOf, type LogPosition } from "../contract/envelope.ts";
import {
  type BoundNamespace,
  type EntryToCheck,
  ownLogOf,
  type ReadMethod,
  read,
  type Validity,
} from "../engine/index.ts";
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
  Object.assign(ns, { log: new ResponseLog(ns, conditions), clone: ns.clone ?? shallowCopy });
  return member;
}

const shallowCopy = (value: unknown) => (responseOf(value) ? { ...(value as StoredResponse) } : value);

type InvalidationLog = NonNullable<BoundNamespace["log"]>;

/** The namespace's log of invalidations, with the last word given to `validityOfResponse`. */
class ResponseLog implements InvalidationLog {
  readonly #ns: BoundNamespace;
  readonly #logOfDependencies: InvalidationLog | undefined;
  readonly #conditions: ResponseConditions;

  constructor(ns: BoundNamespace, conditions: ResponseConditions) {
    this.#ns = ns;
    this.#logOfDependencies = ns.log;
    this.#conditions = conditions;
  }

  /** It is looked up each time, because without a coordinator a namespace has no log until its first invalidation. */
  get #inner(): InvalidationLog | undefined {
    return this.#logOfDependencies ?? ownLogOf(this.#ns);
  }

  position(): LogPosition {
    return this.#inner?.position() ?? {};
  }

  checkNow(key: string, contents: Contents, now: number): Validity | undefined {
    const inner = this.#inner;
    const logged = inner ? inner.checkNow(key, contents, now) : "valid";
    return logged && validityOfResponse(contents, logged, this.#conditions);
  }

  lastKnown(key: string, contents: Contents): Validity | undefined {
    const inner = this.#inner;
    const logged = inner ? inner.lastKnown(key, contents) : "valid";
    return logged && validityOfResponse(contents, logged, this.#conditions);
  }

  async check(entries: EntryToCheck[]): Promise<Validity[]> {
    const logged = await this.#inner?.check(entries);
    return entries.map(({ contents }, at) =>
      validityOfResponse(contents, logged?.[at] ?? "valid", this.#conditions),
    );
  }
}

function validityOfResponse(
  { value }: Contents,
  logged: Validity,
  { needsRecord, servesStale }: ResponseConditions,
): Validity {
  const stored = responseOf(value);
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
