import { BoundedMap } from "../contract/bounded-map.ts";
import { chunks } from "../contract/chunks.ts";
import type { Contents, LogPosition } from "../contract/envelope.ts";
import type { Result } from "../contract/result.ts";
import type { EndTurn, EntryToCheck, FleetLog, PlannedLoad, PlannedRead, Validity } from "../engine/index.ts";
import { Check, checkNow, MAX_ROUNDS, type TierRead } from "./check.ts";
import { Connection } from "./connection.ts";
import { longestWait } from "./health.ts";
import { Leases } from "./leases.ts";
import { namesOf } from "./mirror.ts";
import { ask, replyTo, syncInBackground } from "./questions.ts";
import { Recorder } from "./record.ts";

/** After this many reads have looked up their keys in advance for nothing, the next ones do not. */
const MAX_UNUSED_LOOKUPS = 3;
/** A larger read is not prepared for. One more round trip is little next to its own work. */
const MAX_PLANNED_KEYS = 1000;
const KEYS_PER_LOOKUP = 10;
/** Besides the rounds of a check, a load may wait for a lease, a sync and two more reads of the tiers. */
const OTHER_WAITS = 4;

/** The log of a namespace that has a coordinator: its mirror while that is current, and else the coordinator's word. */
export class CoordinatedLog extends Connection implements FleetLog {
  // A namespace may be built for each request, and most requests only have hits. So these are made when needed.
  #recorder: Recorder | undefined;
  #leases: Leases | undefined;
  #tierReads: BoundedMap<string, TierRead> | undefined;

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
    this.#recorder ??= new Recorder(this);
    return this.#recorder.record(changes);
  }

  // The lease is not taken here. That would save a miss one round trip, but cost each hit in the tier two writes.
  anticipate({ keys, tags }: PlannedRead): void {
    const { mirror, health } = this.state;
    const startedAt = Date.now();
    // With a `maxLag` of 0, a check accepts no reply to a question that was sent before it began.
    const mayAsk = this.terms.maxLag > 0 && !health.isSuspect(startedAt);
    const mayMeetOlderEntries = mirror.isInDoubt || mirror.floor > 0;
    const isSmall = keys.length <= MAX_PLANNED_KEYS;
    const looksUp = mayAsk && mayMeetOlderEntries && isSmall && this.state.unusedLookups < MAX_UNUSED_LOOKUPS;
    // Reads that join the question of this tick cost nothing more.
    const joinsAnother = this.state.question && this.state.question.sentAt === undefined;
    if (looksUp && !joinsAnother) this.state.unusedLookups++;
    if (mayAsk && !looksUp && !this.isCurrent(startedAt)) ask(this);
    if (!isSmall) return;

    this.#tierReads ??= new BoundedMap(MAX_PLANNED_KEYS);
    for (const batch of chunks(keys, KEYS_PER_LOOKUP)) {
      // The entries' positions are not known yet, so every rule is wanted.
      const question = looksUp
        ? ask(this, { names: batch.flatMap((key) => namesOf(key, { tags })), rulesSince: 0 })
        : undefined;
      for (const key of batch) this.#tierReads.set(key, { startedAt, tags, question });
    }
  }

  async awaitTurn({ keys, tags, canUseOthers, stillMissing }: PlannedLoad): Promise<EndTurn | undefined> {
    const { health, mirror } = this.state;
    const exchangesBefore = mirror.exchangesSent;
    if (canUseOthers && this.config.lease > 0) {
      const readTimes = keys.map((key) => this.#tierReads?.get(key)?.startedAt ?? -Infinity);
      this.#leases ??= new Leases(this);
      const endTurn = await this.#leases.awaitTurn({
        keys,
        stillMissing,
        readAt: readTimes.reduce((earliest, time) => Math.min(earliest, time)),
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
