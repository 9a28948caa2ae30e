import type { Statement } from "./statement.ts";

// Dead rows are swept out a window at a time. An index on `staleUntil` would find them, but building
// one locks a large table that somebody else made. A cursor would not outlive a client that is rebuilt
// per request. So windows are sampled.
//
// Every write takes the next rowid, so a row's distance from the highest is its age, in writes. A window
// starts at an age that is uniform on a log scale, from one window to 2^24 of them. Each doubling of a
// row's age then brings 1000 / 32 / 24 = 1.3 visits, and above ln 2 the dead rows stay in proportion to
// the live ones, however lifetimes mix. An age beyond the table's falls on its oldest rows.

const WINDOW_ROWS = 1000;
const WRITES_PER_WINDOW = 32;
const AGE_DOUBLINGS = 24;

/** For each client or binding, and table: the part of a window that its writes have earned so far. */
const earned = /* @__PURE__ */ new WeakMap<object, Map<string, number>>();

/** Counts `written` rows, and gives the statements that are due for them. Mostly there are none. */
export function sweepsAfter(written: number, identity: object, table: string): Statement[] {
  const tables = earned.get(identity) ?? new Map<string, number>();
  // A random head start makes clients that write only once do their share between them.
  const due = (tables.get(table) ?? Math.random()) + written / WRITES_PER_WINDOW;
  earned.set(identity, tables.set(table, due % 1));
  return Array.from({ length: due }, () => sweepOf(table));
}

function sweepOf(table: string): Statement {
  const age = WINDOW_ROWS * 2 ** (AGE_DOUBLINGS * Math.random());
  return (bind) => {
    const start = `(SELECT max(rowid) FROM ${table})-${bind(age)}`;
    const window = `SELECT rowid id,staleUntil FROM ${table} WHERE rowid>${start} ORDER BY rowid LIMIT ${WINDOW_ROWS}`;
    // The window is filtered as it is read, so that only its dead rows are looked up again. D1 bills every look.
    return `DELETE FROM ${table} WHERE rowid IN(SELECT id FROM(${window}) WHERE staleUntil<=${bind(Date.now())})`;
  };
}
