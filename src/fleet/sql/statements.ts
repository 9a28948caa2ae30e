import type { Statement } from "../../../stores/sql/statement.ts";
import { chunks } from "../../contract/chunks.ts";
import { type Exchange, type LeaseRequest, MAX_DELTA, MAX_RULES } from "../history.ts";

// An exchange in SQL. No statement depends on what an earlier one returned, so they travel as one batch.
// `CROSS JOIN` and `INDEXED BY` leave the planner no way that scans a history, whatever its statistics say.

type Bind = Parameters<Statement>[0];

/** Epoch milliseconds by the database's clock. */
const NOW = "round((julianday('now') - 2440587.5) * 864e5)";
/** How many dead leases an exchange deletes, on top of as many as it may add. */
const SWEEP = 100;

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
function open(history: string, { epoch, since, nonce }: Exchange): Statement[] {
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

function record(history: string, { record: changes, keep }: Exchange): Statement[] {
  const trim = (isRule: number, count: string, limit: number) => (bind: Bind) =>
    `DELETE FROM cairn1_changes WHERE (history, change) IN (
SELECT history, change FROM cairn1_changes INDEXED BY cairn1_changes_by_seq
WHERE history = ${bind(history)} AND is_rule = ${isRule} ORDER BY seq
LIMIT (SELECT max(${count} - ${bind(limit)}, 0) FROM cairn1_histories WHERE history = ${bind(history)}))`;
  return [
    (bind) => `UPDATE cairn1_histories SET seq = seq + 1 WHERE history = ${bind(history)}`,
    (bind) => `INSERT INTO cairn1_changes
SELECT history, item.value, item.value GLOB 'r*', seq FROM cairn1_histories CROSS JOIN ${items(bind, changes)}
WHERE history = ${bind(history)} ON CONFLICT (history, change) DO UPDATE SET seq = excluded.seq`,
    trim(0, "names", keep),
    trim(1, "rules", MAX_RULES),
  ];
}

function lease(history: string, request: LeaseRequest): Statement[] {
  const { keys, holder, ms, renew } = request;
  const held = (bind: Bind) => `WHERE history = ${bind(history)} AND holder = ${bind(holder)}
AND key IN (SELECT item.value FROM ${items(bind, keys)})`;
  if (renew) {
    return [
      (bind) =>
        ms
          ? `UPDATE cairn1_leases SET ends = ${NOW} + ${bind(ms)} ${held(bind)} AND +ends > ${NOW}`
          : `DELETE FROM cairn1_leases ${held(bind)}`,
    ];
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
  ...open(history, request),
  ...(request.record.length ? record(history, request) : []),
  ...(request.lease ? lease(history, request.lease) : []),
];

/** A row of the reply. Positions are not gathered in SQL, because together they may be over 2 MB. */
export type Line =
  | [kind: "head", epoch: string, seq: number, floor: number]
  | [kind: "delta" | "found", change: string, seq: number]
  | [kind: "blocker", holder: string, seq: number, ms: number];

/**
 * The query for the reply, whose one column, `line`, is a `Line` as JSON. So no `intMode` comes into it.
 * It has five terms at most, which is all that a Durable Object allows.
 */
export const queryOf =
  (history: string, { epoch, since, lookup, rulesSince, lease }: Exchange): Statement =>
  (bind) =>
    [
      `SELECT json_array('head', epoch, seq, floor) AS line FROM cairn1_histories WHERE history = ${bind(history)}`,
      `SELECT * FROM (SELECT json_array('delta', change, later.seq)
FROM cairn1_histories head CROSS JOIN cairn1_changes later INDEXED BY cairn1_changes_by_seq USING (history)
WHERE history = ${bind(history)} AND epoch = ${bind(epoch)} AND floor <= ${bind(since)}
AND is_rule IN (0, 1) AND later.seq > ${bind(since)} LIMIT ${MAX_DELTA + 1})`,
      lookup.length &&
        `SELECT json_array('found', change, seq) FROM ${items(bind, lookup)} CROSS JOIN cairn1_changes
ON history = ${bind(history)} AND change = item.value AND NOT is_rule`,
      rulesSince >= 0 &&
        `SELECT json_array('found', change, seq) FROM cairn1_changes INDEXED BY cairn1_changes_by_seq
WHERE history = ${bind(history)} AND is_rule = 1 AND seq > ${bind(rulesSince)}`,
      // A lease that was taken leaves no rival. The clock has moved on since, so a dead one counts too.
      lease?.renew === false &&
        `SELECT * FROM (SELECT json_array('blocker', holder, seq, max(ends - ${NOW}, 1))
FROM ${rivals(bind, history, lease)} ORDER BY ends <= ${NOW}, item.key LIMIT 1)`,
    ]
      .filter(Boolean)
      .join("\nUNION ALL ");
