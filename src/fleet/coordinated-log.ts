import type { Contents, LogPosition } from "../contract/envelope.ts";
import type { Result } from "../contract/result.ts";
import type { EndTurn, EntryToCheck, FleetLog, PlannedLoad, PlannedRead, Validity } from "../engine/index.ts";
import { Check, checkNow, MAX_ROUNDS } from "./check.ts";
import { Connection } from "./connection.ts";
import { longestWait } from "./health.ts";
import { Leases } from "./leases.ts";
import { ask, replyTo, syncInBackground } from "./questions.ts";
import { Recorder } from "./record.ts";
import { TierReads } from "./tier-reads.ts";

/** Besides the rounds of a check, a load may wait for a lease, a sync and two more reads of the tiers. */
const OTHER_WAITS = 4;

/** The log of a namespace that has a coordinator: its mirror while that is current, and else the coordinator's word. */
export class CoordinatedLog extends Connection implements FleetLog {
  // A namespace may be built for each request, and most requests only have hits. So these are made when needed.
  #recorder: Recorder | undefined;
  #leases: Leases | undefined;
  #tierReads: TierReads | undefined;

  get maxDelay(): number {
    return this.ns.settings.loadTimeout + (MAX_ROUNDS + OTHER_WAITS) * longestWait(this.terms.timeout);
  }

  position(): LogPosition {
    return this.state.mirror.position();
  }

  lastKnown(key: string, contents: Contents): Validity | undefined {
    return this.state.mirror.validityIfCovered(key, contents);
  }

  checkNow(key: string, contents: Contents, now: number): Validity | undefined {
    return checkNow(this, key, contents, now);
  }

  check(entries: EntryToCheck[]): Promise<Validity[]> {
    return new Check(this, entries, this.#tierReads).run();
  }

  record(changes: string[]): Promise<Result<LogPosition[]>> {
    this.markInUse();
    this.#recorder ??= new Recorder(this);
    return this.#recorder.record(changes);
  }

  anticipate(read: PlannedRead): void {
    this.#tierReads ??= new TierReads(this);
    this.#tierReads.begin(read);
  }

  async awaitTurn({ keys, tags, canUseOthers, stillMissing }: PlannedLoad): Promise<EndTurn | undefined> {
    const { health, mirror } = this.state;
    this.markInUse();
    const exchangesBefore = mirror.exchangesSent;
    if (canUseOthers && this.config.lease > 0) {
      this.#leases ??= new Leases(this);
      const endTurn = await this.#leases.awaitTurn({
        keys,
        stillMissing,
        readAt: this.#tierReads?.startOf(keys) ?? -Infinity,
        isOutdated: async (someKeys, position) => {
          const entries = someKeys.map((key) => ({ key, contents: { value: undefined, tags, ...position } }));
          return (await this.check(entries)).some((validity) => validity !== "valid");
        },
      });
      if (endTurn) return endTurn;
    }

    // A position from an old mirror is safe, but the entry that gets it may be out of date from the start.
    const now = Date.now();
    if (this.isCurrent(now) || mirror.syncedOrder > exchangesBefore) return undefined;
    // If a lease has just timed out, a sync probably would too.
    if (health.isDown(now) || now < this.state.noLeasesUntil) syncInBackground(this, now);
    else await replyTo(this, ask(this));
    return undefined;
  }
}
