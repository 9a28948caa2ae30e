import { ChangeLog } from "./change-log.ts";

/** Each tenant of `withPrefix` has a log of its own, so their number is not under the application's control. */
const MAX_LOGS = 10_000;

/** The logs of the namespaces that have no coordinator. A namespace has none until its first invalidation. */
export class LocalLogs {
  #logs: Map<string, ChangeLog> | undefined;
  /** One count for all the logs, so that a log which is made again carries on from the one that was dropped. */
  #seq = 0;
  /** Stands in for the logs that were dropped to make room. It vouches for no entry from before then. */
  #forgotten: ChangeLog | undefined;

  /** The log that a namespace's entries must be checked against, if there is one. */
  find(namespaceId: string): ChangeLog | undefined {
    return this.#logs && (this.#logs.get(namespaceId) ?? this.#forgotten);
  }

  record(namespaceId: string, changes: string[]): void {
    const log = this.#open(namespaceId);
    for (const change of changes) log.add(change, ++this.#seq);
  }

  #open(namespaceId: string): ChangeLog {
    this.#logs ??= new Map();
    let log = this.#logs.get(namespaceId);
    if (log) return log;
    // All go at once. Dropping them one by one would empty the other namespaces' caches again for each new tenant.
    if (this.#logs.size >= MAX_LOGS) {
      this.#logs.clear();
      this.#forgotten = new ChangeLog(this.#seq);
    }
    log = new ChangeLog(this.#forgotten?.seq);
    this.#logs.set(namespaceId, log);
    return log;
  }
}
