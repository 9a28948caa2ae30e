import type { BoundNamespace } from "./scope.ts";
import type { Slot } from "./slots.ts";

/** A write that has not landed. */
export interface OpenWrite {
  /** By then it has died with its request. */
  deadline: number;
  /** For a rewrite, the slot's version when it began. It changes no value, so until a write it hides nothing. */
  version: number | undefined;
}

/** The writes of one key to one store, which land in the order of their turns. */
export interface Lane {
  /** The last turn that was given out, and the last that went to the store. */
  queued: number;
  started: number;
  /** The last turn's write, while it is under way. */
  tail?: Promise<unknown> | undefined;
  open: OpenWrite[];
}

/**
 * What a tier's lane is known by. A store that is rebuilt per request may have no identity, and two
 * namespaces may have it at different depths, so this is its name and its place among those of that name.
 */
export function laneName({ stores }: BoundNamespace, tier: number): string {
  const name = stores[tier]?.name;
  return `${stores.filter((store, at) => at < tier && store.name === name).length} ${name}`;
}

export const laneOf = (scope: BoundNamespace, slot: Slot, tier: number) =>
  slot.lanes?.get(laneName(scope, tier));

/** Whether the tier may not show the slot's latest write yet. Reads then take it from the slot. */
export const isBehind = (scope: BoundNamespace, slot: Slot, tier: number) =>
  laneOf(scope, slot, tier)?.open.some(
    ({ deadline, version }) => version !== slot.version && deadline > Date.now(),
  );

/** Marks the writes that have not landed as out of date, so that each is repaired when it does. */
export function overtake(slot: Slot): void {
  for (const lane of slot.lanes?.values() ?? []) lane.started = ++lane.queued;
}
