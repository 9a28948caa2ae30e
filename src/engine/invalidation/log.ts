import type { Contents, LogPosition } from "../../contract/envelope.ts";
import type { Result } from "../../contract/result.ts";
import type { Validity } from "./validity.ts";

// `invalidate` touches no entry. It adds a change to the namespace's log. Each entry carries the position that
// the log had before its value was loaded, and a reader serves it only if no later change names it.
//
// Without a coordinator the log is a `ChangeLog` in this isolate. With one it is a `FleetLog`.

export interface EntryToCheck {
  key: string;
  contents: Contents;
}

/** The log of one namespace, as readers use it. */
export interface InvalidationLog {
  /** The position that a load which starts now may give to its entry. */
  position(): LogPosition;
  /** Whether a call that starts at `now` may serve the entry, or `undefined` if the coordinator must be asked. */
  checkNow(key: string, contents: Contents, now: number): Validity | undefined;
  /** As `checkNow`, but asks where it must. An entry that nobody can vouch for is invalid. It never rejects. */
  check(entries: EntryToCheck[]): Validity[] | Promise<Validity[]>;
  /** What this isolate has heard so far, however long ago, or `undefined` if that settles nothing. It never asks. */
  lastKnown(key: string, contents: Contents): Validity | undefined;
}

/** A read that is about to go to a shared tier. */
export interface PlannedRead {
  keys: string[];
  /** The tags that were given with the call, which its entries probably have. */
  tags: readonly string[] | undefined;
}

/** A load that is about to call its loader. */
export interface PlannedLoad {
  keys: string[];
  tags: readonly string[] | undefined;
  /** Whether another isolate's load can spare this one: there is a shared tier, and `refresh` did not force it. */
  canUseOthers: boolean;
  /** Reads the shared tiers again, answers the keys that they have by now, and gives the rest. */
  stillMissing(): Promise<string[]>;
}

/** Ends an isolate's turn to load. The engine calls it when the values have been stored, or the load has failed. */
export type EndTurn = () => Promise<unknown>;

/** The log of a namespace that has a coordinator. `src/fleet` implements it. */
export interface FleetLog extends InvalidationLog {
  /** How many milliseconds the coordinator may add to a read or a load, at worst. */
  readonly maxDelay: number;
  /** Records changes for the whole fleet, in the order of the calls, and gives the position of each. */
  record(changes: string[]): Promise<Result<LogPosition[]>>;
  /** Lets the coordinator be asked while the tier is read, instead of afterwards. */
  anticipate(read: PlannedRead): void;
  /** Resolves when this isolate should load what is still missing, with `position` up to date. It never rejects. */
  awaitTurn(load: PlannedLoad): Promise<EndTurn | undefined>;
}
