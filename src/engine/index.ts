// The engine as the rest of the package sees it. No other folder imports any other file of this one.

export { ENTRY_STALE_IF_ERROR, entrySettingsOf, keyOf, listOf, tagsOf } from "./arguments.ts";
export { type Context, DefaultStatefulContext } from "./context.ts";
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
  TAG_INVALIDATED,
} from "./invalidation/changes.ts";
export type { EndTurn, EntryToCheck, FleetLog, PlannedLoad, PlannedRead } from "./invalidation/log.ts";
export {
  type KnownChanges,
  type LoggedRule,
  reachesBackTo,
  type Validity,
  validityOf,
  worseOf,
} from "./invalidation/validity.ts";
export { clear, invalidate, obstacleOf } from "./invalidation.ts";
export { isBehind } from "./lanes.ts";
export type { Origin } from "./loader-call.ts";
export { isUsable, type Query } from "./query.ts";
export { freshHit, peek, plainMiss, read } from "./read.ts";
export { mayFallBackOn } from "./recovery.ts";
export { recheck, type Schema } from "./schema.ts";
export {
  type BoundNamespace,
  bindNamespace,
  type FleetMember,
  inBackground,
  invalidationLogOf,
  report,
} from "./scope.ts";
export { type NamespaceOptions, type Settings, settingsOf } from "./settings.ts";
export { hold, release, type Slot } from "./slots.ts";
export { ask, firstOf, withStoreTimeout } from "./tier-call.ts";
export { type Write, writeAll } from "./tier-writes.ts";
export { expired, NEVER } from "./windows.ts";
export { expire, seeThrough, write, writeEntries } from "./write.ts";
