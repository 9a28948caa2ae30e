import { chunks } from "../contract/chunks.ts";
import type { Contents, LogPosition } from "../contract/envelope.ts";
import type { EndTurn, EntryToCheck, FleetLog, PlannedLoad, PlannedRead, Validity } from "../engine/index.ts";
import { takeTurn } from "./lease.ts";
import { Link } from "./link.ts";
import { changesIn, namesOf } from "./mirror.ts";
import { record } from "./record.ts";

/** The ledger of one scope: its mirror while that is current, and else the coordinator's word. */
export class MirrorLedger extends Link implements FleetLog {
  get maxDelay(): number {
    const { loadTimeout, storeTimeout } = this.scope.settings;
    return loadTimeout + 8 * storeTimeout;
  }

  checkNow(key: string, contents: Contents, now: number): Validity | undefined {
    const { mirror, roundTrip } = this.shared;
    const { maxLag } = this.config;
    if (this.isCurrent(now)) {
      // Synced a little early, so that under steady traffic no hit has to wait.
      const lead = Math.min(maxLag / 10 + 2 * roundTrip, maxLag / 2);
      if (now - mirror.synced.at >= maxLag - lead && !this.isDown(now)) this.nudge(now);
      const verdict = mirror.validityIfCovered(key, contents);
      if (verdict !== undefined) return verdict;
    }
    if (!this.isDown(now)) return;
    this.nudge(now);
    return this.#inOutage(key, contents);
  }

  #inOutage(key: string, contents: Contents): Validity {
    // @safeguard bypass-serves-nothing-unchecked
    if (this.config.bypass) return "invalid";
    return this.shared.mirror.presume(key, contents);
  }

  async check(claims: EntryToCheck[]): Promise<Validity[]> {
    const { mirror } = this.shared;
    const now = Date.now();
    const { tickets } = mirror;
    const verdicts = claims.map(({ key, contents }) => this.checkNow(key, contents, now));
    const open = () => [...claims.entries()].filter(([at]) => verdicts[at] === undefined);

    // If the mirror reaches back far enough, it only has to catch up, and many reads share that.
    if (
      open().length &&
      open().every(([, claim]) => mirror.validityIfCovered(claim.key, claim.contents) !== undefined)
    ) {
      const reply = await this.inquire();
      const { at: syncedAt, ticket } = mirror.synced;
      const hasCaughtUp = this.isCurrent(now) || (ticket > tickets && syncedAt > -Infinity);
      for (const [at, claim] of open()) {
        if (hasCaughtUp) verdicts[at] = mirror.validityIfCovered(claim.key, claim.contents);
        else if (!reply && this.shared.failedAt >= now)
          verdicts[at] = this.#inOutage(claim.key, claim.contents);
      }
    }

    await Promise.all(
      chunks(open(), 10).map(async (batch) => {
        const oldest = Math.min(...batch.map(([, { contents }]) => contents.seq ?? 0));
        const reply = await this.inquire(
          batch.flatMap(([, claim]) => namesOf(claim.key, claim.contents)),
          oldest,
        );
        const found = reply && changesIn(reply);
        for (const [at, claim] of batch) {
          verdicts[at] = found
            ? mirror.learn(claim.key, claim.contents, reply, found)
            : this.#inOutage(claim.key, claim.contents);
        }
      }),
    );
    return verdicts as Validity[];
  }

  lastKnown(key: string, contents: Contents): Validity | undefined {
    return this.shared.mirror.validityIfCovered(key, contents);
  }

  position(): LogPosition {
    return this.shared.mirror.position();
  }

  record(changes: string[]) {
    return record(this, changes);
  }

  anticipate(_read: PlannedRead): void {}

  async awaitTurn({ keys, tags, canUseOthers, stillMissing }: PlannedLoad): Promise<EndTurn | undefined> {
    if (canUseOthers) {
      return takeTurn(this, {
        keys,
        stillMissing,
        isOutdated: async (keys, epoch, seq) =>
          (
            await this.check(keys.map((key) => ({ key, contents: { value: undefined, tags, epoch, seq } })))
          ).some((verdict) => verdict !== "valid"),
      });
    }
    const now = Date.now();
    // A position from an old mirror is safe, but may be out of date from the start.
    if (!this.isCurrent(now) && !this.isDown(now)) await this.inquire();
  }
}
