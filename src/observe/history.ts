import { chunks } from "../contract/chunks.ts";
import { unwrap } from "../contract/result.ts";
import {
  type BoundNamespace,
  type ChangeLog,
  compileRule,
  type EntryToCheck,
  isRule,
  type KnownChanges,
  type LoggedRule,
  type LogRange,
} from "../engine/index.ts";
import type { Connection } from "../fleet/connection.ts";
import type { Reply } from "../fleet/history.ts";
import { changesIn, namesOf } from "../fleet/mirror.ts";

// A reader trusts its copy of the coordinator's history for `maxLag`, and guesses during an outage. The tools in
// this folder ask the coordinator itself, and fail if it does not answer.

/** How many keys and tags one request to a coordinator looks up. It keeps the request within every backend's limits. */
const MAX_NAMES_PER_REQUEST = 2000;

/** The changes that bear on some entries, and how far back they are complete. */
export interface History extends LogRange, KnownChanges {
  rules(): Iterable<LoggedRule>;
}

/** The way to a namespace's coordinator, if it has one. */
export const connectionOf = ({ fleet }: BoundNamespace) => fleet as Pick<Connection, "exchange"> | undefined;

/**
 * The history to check each entry against, in the order of the entries. Throws a `CacheError` if the coordinator
 * cannot be asked.
 *
 * @param localLog Gives this isolate's log, for a namespace without a coordinator.
 */
export async function historiesFor(
  ns: BoundNamespace,
  entries: EntryToCheck[],
  localLog: (ns: BoundNamespace) => unknown,
): Promise<(History | undefined)[]> {
  const connection = connectionOf(ns);
  if (!connection) return entries.map(() => localLog(ns) as ChangeLog | undefined);

  const namesByEntry = entries.map(({ key, contents }) => namesOf(key, contents));
  const mostNames = namesByEntry.reduce((most, names) => Math.max(most, names.length), 1);
  const histories: History[] = [];
  for (const batch of chunks(namesByEntry, Math.ceil(MAX_NAMES_PER_REQUEST / mostNames))) {
    const reply = unwrap(await connection.exchange({ lookup: [...new Set(batch.flat())], rulesSince: 0 }));
    const history = historyIn(reply);
    histories.push(...batch.map(() => history));
  }
  return histories;
}

function historyIn(reply: Reply): History {
  const { epoch, floor, seq, found } = reply;
  const rules = found
    .filter(([change]) => isRule(change))
    .map(([change, position]) => ({ ...compileRule(change), seq: position }));
  return { epoch, floor, seq, positionOf: changesIn(reply).positionOf, rules: () => rules };
}
