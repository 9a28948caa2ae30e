import type { Entry } from "../../contract/store.ts";
import type { EndTurn } from "../invalidation/log.ts";
import { type BoundNamespace, bindNamespace, firstSharedTier } from "../namespace.ts";
import { findFreshEntry } from "./find.ts";

/** What came of asking the fleet for the turn to load a key. If it is empty, this isolate loads without a lease. */
export interface Turn {
  /** A fresh entry that another isolate has stored, so that no load is needed. */
  entry?: Entry<unknown> | undefined;
  /** Present if this isolate has the lease. It must be called, also when there is an `entry`. */
  endTurn?: EndTurn | undefined;
  /** Whether another isolate had the lease, and has stored nothing so far. */
  wasTaken?: boolean;
}

/**
 * Asks for the lease on a key, and waits up to `patience` milliseconds for an isolate that has it. Afterwards the
 * log's position is up to date.
 */
export async function takeTurn(
  ns: BoundNamespace,
  key: string,
  tags: readonly string[] | undefined,
  patience: number,
): Promise<Turn> {
  if (!ns.fleet) return {};
  // A coordinator waits for a lease as long as the namespace's `loadTimeout`.
  const { fleet } =
    patience === ns.settings.loadTimeout
      ? ns
      : bindNamespace(ns.name, { ...ns.settings, loadTimeout: patience }, ns.ctx);
  const firstShared = firstSharedTier(ns);
  let entry: Entry<unknown> | undefined;
  let hasMetAnother = false;
  const endTurn = await fleet?.awaitTurn({
    keys: [key],
    tags,
    canUseOthers: firstShared >= 0,
    async stillMissing() {
      hasMetAnother = true;
      entry ??= await findFreshEntry(ns, key, firstShared);
      return entry ? [] : [key];
    },
  });
  return { entry, endTurn, wasTaken: hasMetAnother && !endTurn && !entry };
}
