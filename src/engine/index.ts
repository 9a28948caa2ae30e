// The engine as the rest of the package sees it. No other folder imports any other file of this one.
// To learn how it works, start at `read.ts`.

export type { GivenLoader } from "./arguments.ts";
export {
  ENTRY_STALE_IF_ERROR,
  entrySettingsOf,
  keyOf,
  listOf,
  tagsOf,
  warnIfReversed,
  windowOf,
} from "./arguments.ts";
export { inBackground } from "./background.ts";
export { clear } from "./clear.ts";
export { type Context, DefaultStatefulContext } from "./context.ts";
export type { DependencyLog } from "./dependencies/dependency-log.ts";
export { logForDependents } from "./dependencies/dependents-log.ts";
export { isLoadRecord } from "./dependencies/load-record.ts";
export { type DependencyStorage, DependencyTracker, makeFindable } from "./dependencies/tracker.ts";
export { expired, isUsable } from "./entries.ts";
export { emit, firstFailure, report } from "./events.ts";
export { expireKey } from "./expire.ts";
export { type ReadConditions, withConditions } from "./host/conditions.ts";
export { findEntries, findEntry, findFreshEntry, stillValid } from "./host/find.ts";
export {
  adoptSeed,
  type Computed,
  presentPosition,
  replaceWithComputed,
  startOfLog,
  storeComputed,
} from "./host/store.ts";
export { takeTurn } from "./host/turn.ts";
export { invalidate, obstacleToInvalidation } from "./invalidate.ts";
export { ChangeLog } from "./invalidation/change-log.ts";
export {
  changesNaming,
  changesOf,
  compileRule,
  isRule,
  KEY_CHANGED,
  KEY_EXPIRED,
  RULE,
  type Rule,
  TAG_EXPIRED,
  TAG_INVALIDATED,
} from "./invalidation/changes.ts";
export type { EndTurn, EntryToCheck, FleetLog, PlannedLoad, PlannedRead } from "./invalidation/log.ts";
export {
  type KnownChanges,
  type LoggedRule,
  type LogRange,
  reachesBackTo,
  type Validity,
  validityOf,
  worseOf,
} from "./invalidation/validity.ts";
export type { KeyRead } from "./key-read.ts";
export { loadInTurn } from "./load-in-turn.ts";
export {
  type BoundNamespace,
  bindNamespace,
  type FleetMember,
  ownLogOf,
  type Settings,
} from "./namespace.ts";
export { privateCopy } from "./policies/clone.ts";
export { needsRecheck, withoutRecheck } from "./policies/recheck.ts";
export { checkStoredEntry, type Schema } from "./policies/schema.ts";
export { mayFallBackOn } from "./policies/stale-if-error.ts";
export { type ReadMethod, read } from "./read.ts";
export { callStore, withStoreTimeout } from "./tiers/store-call.ts";
export { WatchedKeys } from "./watched-keys.ts";
export { NEVER } from "./windows.ts";
export { type KeyedEntry, write, writeEntries } from "./write.ts";
