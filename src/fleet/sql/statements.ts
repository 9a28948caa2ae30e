import type { Statement } from "../../../stores/sql/statement.ts";
import { chunks } from "../../contract/chunks.ts";
import { type Exchange, LEASE_MEMORY, type LeaseRequest, MAX_DELTA, MAX_RULES } from "../history.ts";

// An exchange in SQL. No statement depends on what an earlier one returned, so they travel as one batch.
// `CROSS JOIN` and `INDEXED BY` leave the planner no way that scans a history, whatever its statistics say.

type Bind = Parameters<Statement>[0];

/** Epoch milliseconds by the database's clock. */
const NOW = "round((julianday('now') - 2440587.5) * 864e5)";
/** How many dead leases an exchange deletes, on top of as many as it may add. */
const SWEEP = 100;
/** A lease that is released stays for `LEASE_MEMORY` with this in front of its key, where it blocks nobody. */
const RELEASED = "'.'";

/**
 * A `FROM` clause that gives each text as `item.value`. A Durable Object binds 100 values of 2 MB at
 * most, so the texts go as JSON, in pieces.
 */
function items(bind: Bind, texts: string[]): string {
  const pieces = chunks(texts, 1000).map((piece) => `(${bind(JSON.stringify(piece))})`);
  return `(VALUES ${pieces.join() || "('[]')"}) piece CROSS JOIN json_each(piece.column1) item`;
}

/** The leases on the wanted keys that are neither the applicant's nor to be taken over. */
const rivals = (bind: Bind, history: string, { keys, holder, over }: LeaseRequest) =>
  `${items(bind, keys)} CROSS JOIN cairn1_leases rival
ON rival.history = ${bind(history)} AND rival.key = item.value AND holder NOT IN (${bind(holder)}, ${bind(over)})`;

/** Starts the history anew if it is missing or was rolled back. */
function openHistory(history: string, { epoch, since, nonce }: Exchange): Statement[] {
  const ifMissing = (bind: Bind) =>
    `WHERE NOT EXISTS (SELECT 1 FROM cairn1_histories WHERE history = ${bind(history)})`;
  return [
    (bind) =>
      `DELETE FROM cairn1_histories WHERE history = ${bind(history)} AND epoch = ${bind(epoch)} AND seq < ${bind(since)}`,
    ...["changes", "leases"].map(
      (table) => (bind: Bind) =>
        `DELETE FROM cairn1_${table} WHERE history = (SELECT ${bind(history)} ${ifMissing(bind)})`,
    ),
    // The nonce alone would give the same epoch to a request that is sent twice.
    (bind) => `INSERT INTO cairn1_histories (history, epoch)
SELECT ${bind(history)}, ${bind(nonce)} || hex(randomblob(4)) ${ifMissing(bind)}`,
  ];
}

/** Gives the changes the next position, and drops the oldest names and rules that are over their limits. */
function recordChanges(
  history: string,
  { record: changes, keep, maxRules = MAX_RULES }: Exchange,
): Statement[] {
  const trim = (isRule: 0 | 1, countColumn: string, limit: number) => (bind: Bind) =>
    `DELETE FROM cairn1_changes WHERE (history, change) IN (
SELECT history, change FROM cairn1_changes INDEXED BY cairn1_changes_by_seq
WHERE history = ${bind(history)} AND is_rule = ${isRule} ORDER BY seq
LIMIT (SELECT max(${countColumn} - ${bind(limit)}, 0) FROM cairn1_histories WHERE history = ${bind(history)}))`;
  return [
    (bind) => `UPDATE cairn1_histories SET seq = seq + 1 WHERE history = ${bind(history)}`,
    (bind) => `INSERT INTO cairn1_changes
SELECT history, item.value, item.value GLOB 'r*', seq FROM cairn1_histories CROSS JOIN ${items(bind, changes)}
WHERE history = ${bind(history)} ON CONFLICT (history, change) DO UPDATE SET seq = excluded.seq`,
    trim(0, "names", keep),
    trim(1, "rules", maxRules),
  ];
}

/** Takes, renews or releases a lease. */
function changeLease(history: string, request: LeaseRequest): Statement[] {
  const { keys, holder, ms, renew } = request;
  // The `+` keeps the planner from using the index on `ends`.
  const whereHeld = (bind: Bind) => `WHERE history = ${bind(history)} AND holder = ${bind(holder)}
AND key IN (SELECT item.value FROM ${items(bind, keys)})`;
  if (renew && ms) {
    return [
      (bind) => `UPDATE cairn1_leases SET ends = ${NOW} + ${bind(ms)} ${whereHeld(bind)} AND +ends > ${NOW}`,
    ];
  }
  if (renew) {
    const asReleased = `key = ${RELEASED} || key, ends = ${NOW} + ${LEASE_MEMORY}`;
    return [(bind) => `UPDATE OR REPLACE cairn1_leases SET ${asReleased} ${whereHeld(bind)}`];
  }
  return [
    (bind) => `DELETE FROM cairn1_leases WHERE (history, key) IN (
SELECT history, key FROM cairn1_leases INDEXED BY cairn1_leases_by_end
WHERE ends <= ${NOW} LIMIT ${bind(keys.length + SWEEP)})`,
    (bind) => `REPLACE INTO cairn1_leases
SELECT history, item.value, ${bind(holder)}, ${NOW} + ${bind(ms)}, seq FROM cairn1_histories CROSS JOIN ${items(bind, keys)}
WHERE history = ${bind(history)} AND NOT EXISTS (SELECT 1 FROM ${rivals(bind, history, request)} WHERE +ends > ${NOW})`,
  ];
}

/** What an exchange writes, in order. */
export const writesOf = (history: string, request: Exchange): Statement[] => [
  ...openHistory(history, request),
  ...(request.record.length ? recordChanges(history, request) : []),
  ...(request.lease ? changeLease(history, request.lease) : []),
];

/** A row of the reply. Positions are not gathered in SQL, because together they may be over 2 MB. */
export type Line =
  | [kind: "head", epoch: string, seq: number, floor: number, leaseEndedAgo: number | null]
  | [kind: "delta" | "found", change: string, seq: number]
  | [kind: "blocker", holder: string, seq: number, ms: number, key: string];

/** How long ago the last lease on one of these keys was released, or NULL. */
const timeSinceRelease = (bind: Bind, history: string, keys: string[]) =>
  `(SELECT max(${NOW} + ${LEASE_MEMORY} - max(ends), 0) FROM ${items(bind, keys)} CROSS JOIN cairn1_leases released
ON released.history = ${bind(history)} AND released.key = ${RELEASED} || item.value WHERE +ends > ${NOW})`;

/**
 * The query for the reply. Its one column, `line`, is a `Line` as JSON, so that the client's `intMode` does not
 * matter. It has five terms at most, which is all that a Durable Object allows.
 */
export function queryOf(history: string, request: Exchange): Statement {
  const { epoch, since, lookup, rulesSince, lease, maxDelta = MAX_DELTA } = request;
  const wanted = lease?.renew === false ? lease : undefined;

  const head: Statement = (bind) =>
    `SELECT json_array('head', epoch, seq, floor, ${wanted ? timeSinceRelease(bind, history, wanted.keys) : "NULL"})
AS line FROM cairn1_histories WHERE history = ${bind(history)}`;
  const delta: Statement = (bind) => `SELECT * FROM (SELECT json_array('delta', change, later.seq)
FROM cairn1_histories head CROSS JOIN cairn1_changes later INDEXED BY cairn1_changes_by_seq USING (history)
WHERE history = ${bind(history)} AND epoch = ${bind(epoch)} AND floor <= ${bind(since)}
AND is_rule IN (0, 1) AND later.seq > ${bind(since)} LIMIT ${bind(maxDelta + 1)})`;
  const terms = [head, delta];

  if (lookup.length) {
    terms.push(
      (bind) => `SELECT json_array('found', change, seq) FROM ${items(bind, lookup)} CROSS JOIN cairn1_changes
ON history = ${bind(history)} AND change = item.value AND NOT is_rule`,
    );
  }
  if (rulesSince >= 0) {
    terms.push(
      (bind) => `SELECT json_array('found', change, seq) FROM cairn1_changes INDEXED BY cairn1_changes_by_seq
WHERE history = ${bind(history)} AND is_rule = 1 AND seq > ${bind(rulesSince)}`,
    );
  }
  if (wanted) {
    // If the lease was granted, no rival is left. If not, the rival may have run out since, so a dead one counts too.
    terms.push(
      (bind) => `SELECT * FROM (SELECT json_array('blocker', holder, seq, max(ends - ${NOW}, 1), rival.key)
FROM ${rivals(bind, history, wanted)} ORDER BY ends <= ${NOW}, item.key LIMIT 1)`,
    );
  }
  return (bind) => terms.map((term) => term(bind)).join("\nUNION ALL ");
}
