import { withTimeout } from "../contract/timeouts.ts";
import { inBackground } from "../engine/index.ts";
import { Connection } from "./connection.ts";
import { longestWait } from "./health.ts";
import { type CopyAllowance, type Exchange, MAX_LONG_DELTA, type Reply } from "./history.ts";
import type { Question } from "./sync-state.ts";

// A question is an exchange that only reads. Every question syncs the mirror, and it may look up names too. The reads
// of one tick share a question, and the other namespaces that are in use are synced at the same time.

/** A question that has this many names takes no more. */
const MAX_LOOKUPS = 2000;
/** How many keys add their names to a question at a time, so that it ends up near that limit. */
export const KEYS_PER_LOOKUP = 10;
/** One entry is cheaper to look up than a long list of changes is to fetch, so a gap is filled at the second lookup. */
const LOOKUPS_BEFORE_FILLING_A_GAP = 2;
/** After this many syncs in a row have brought changes, the next is expected to. */
const BUSY_SYNCS = 2;

/** What a read wants to know besides the latest changes. */
export interface Lookup {
  names: string[];
  /** The rules after this position are wanted. */
  rulesSince: number;
}

/**
 * Gives a question that will tell what is wanted: one that is still open, or a new one.
 *
 * @param mustBeDirect No copy of the history may answer.
 */
export function ask(connection: Connection, lookup?: Lookup, mustBeDirect = false): Question {
  const now = Date.now();
  let { question } = connection.state;
  if (!question || !canJoin(connection, question, now, lookup)) {
    question = open(connection, now);
    syncOthersInUse(connection, now);
  }
  if (question.sentAt === undefined) {
    question.maxAge = Math.min(question.maxAge, mustBeDirect ? 0 : maxAgeOfCopy(connection));
    question.rulesSince = Math.min(question.rulesSince, lookup?.rulesSince ?? Infinity);
    for (const name of lookup?.names ?? []) question.names.add(name);
  }
  return question;
}

/** Waits for a question's reply. The question may be another request's, and that request may die. */
export async function replyTo({ state }: Connection, question: Question): Promise<Reply | undefined> {
  const timeLeft = Math.max(question.deadline - Date.now(), 0);
  const reply = await withTimeout(question.reply, timeLeft, () => undefined).catch(() => undefined);
  if (state.question === question) state.question = undefined;
  return reply;
}

/** Syncs the mirror without waiting, unless a question is under way. In an outage, this is the probe. */
export function syncInBackground(connection: Connection, now: number): void {
  const { state } = connection;
  const question = state.question && now <= state.question.deadline ? state.question : ask(connection);
  if (state.health.isDown(now)) state.health.awaitProbe(question.deadline);
}

/** Half of `maxLag` is for the copy. The other half is how long its answer is good for here. */
const maxAgeOfCopy = ({ terms }: Connection) => terms.maxLag / 2;

function canJoin(
  { terms }: Connection,
  question: Question,
  now: number,
  lookup: Lookup | undefined,
): boolean {
  if (now > question.deadline) return false;
  if (question.sentAt === undefined) return question.names.size < MAX_LOOKUPS;
  // A question that has been sent takes no more names, but a recent one still serves as a sync.
  const age = now - question.sentAt;
  return !lookup && age >= 0 && age < terms.maxLag;
}

/** Starts a question, which is sent a tick later. */
function open(connection: Connection, now: number, isForAnother = false): Question {
  const { ns, state, terms } = connection;
  const question: Question = {
    names: new Set(),
    rulesSince: Infinity,
    maxAge: maxAgeOfCopy(connection),
    sentAt: undefined,
    deadline: now + longestWait(terms.timeout),
    reply: Promise.resolve().then(() => send(connection, question, isForAnother)),
  };
  state.question = question;
  inBackground(ns, question.reply);
  return question;
}

/** @param isForAnother The connection is that of another namespace, whose `onError` should not hear of this one. */
async function send(connection: Connection, question: Question, isForAnother: boolean) {
  const { state, terms } = connection;
  const { mirror, health } = state;
  question.sentAt = Date.now();
  const isLookup = question.rulesSince < Infinity;
  const isSuspect = health.isSuspect(question.sentAt);
  const parts: Partial<Exchange> = isLookup
    ? { lookup: [...question.names], rulesSince: question.rulesSince }
    : {};

  const { gap, epoch, seq } = mirror;
  const fillsGap = gap && isLookup && ++gap.lookups === LOOKUPS_BEFORE_FILLING_A_GAP;
  if (fillsGap) Object.assign(parts, { since: gap.after, maxDelta: MAX_LONG_DELTA });

  // A copy is only safe if it is told the true position of a mirror that holds all of this isolate's own changes.
  // @safeguard doubt-is-settled-by-the-history
  const isPositionTrue = !fillsGap && !(epoch && mirror.isInDoubt);
  const allowsCopy = question.maxAge > 0 && isPositionTrue && !isSuspect;
  const attempt = await connection.attempt(parts, allowsCopy ? allowanceOf(connection, question) : undefined);

  if (state.question === question) state.question = undefined;
  if (attempt.err) {
    health.noteFailedRead(attempt, isSuspect && !isLookup, terms.maxLag);
    if (!isForAnother) connection.reportFailure(attempt.err);
  } else {
    const broughtChanges = attempt.val.epoch === epoch && attempt.val.seq > seq;
    state.syncsWithChanges = broughtChanges ? state.syncsWithChanges + 1 : 0;
  }
  return attempt.val;
}

const allowanceOf = (connection: Connection, { maxAge }: Question): CopyAllowance => ({
  maxAge,
  acceptsUnknownAge: !connection.terms.bypass,
  expectsChanges: connection.state.syncsWithChanges >= BUSY_SYNCS,
  timeout: connection.terms.timeout / 2,
  onFailure: (thrown) => connection.reportFailure(thrown),
});

/**
 * Syncs the other namespaces that will soon need it, so that a request which reads them in turn waits only once.
 * Each then counts as unused until the application uses it again, so an idle namespace costs one needless sync at most.
 */
function syncOthersInUse({ ns, config, state }: Connection, now: number): void {
  // After a failure the next read is sent alone, so that another namespace's trouble is not taken for its own.
  if (!state.inUse || state.health.isSuspect(now)) return;
  for (const [other, terms] of state.inUse) {
    const isDue = now - other.mirror.syncedAt >= terms.maxLag / 2;
    const isAsking = other.question && now <= other.question.deadline;
    if (!isDue || isAsking || other.health.isSuspect(now)) continue;
    state.inUse.delete(other);
    other.isInUse = false;
    open(new Connection(ns, config, other, terms), now, true);
  }
}
