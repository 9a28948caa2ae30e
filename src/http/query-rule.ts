import { withKeepTime } from "./http-cache.ts";
import type { RequestState } from "./request-state.ts";
import { type QueryRule, recordOf, type StoredResponse, VERSION } from "./stored.ts";
import { narrowed } from "./vary.ts";

// `Cache-Vary: query=…` makes the key shorter than the URL, but only a response can say so. So the first response of a
// path is stored under its whole query, and leaves a rule for the requests that follow. A rule only says where to
// look: each response that is found is still matched by its own `vary`.

/** A rule that has run out costs one miss, and that response leaves it again. */
const RULE_LIFETIME = 86_400_000;

/** A hint without a rule says that the path has none, so that an isolate asks the tiers only once. */
type RuleHint = { rule: QueryRule | undefined };

/** A rule holds for one path on one origin. The origin ends at the first slash after the scheme. */
const keyOf = ({ path, base }: RequestState) =>
  `${path} ? ${base.slice(0, base.indexOf("/", "https://".length))}`;

/** The query under which the response to a request is kept. It is a promise only if the tiers must be asked. */
export function keyedQueryOf(state: RequestState): string | Promise<string> {
  if (state.hasOwnKey) return "";
  const hint = state.cache.hints.get<RuleHint>(keyOf(state));
  if (hint || !state.query) return applyRule(hint?.rule, state.query);
  return fetchRule(state).then((rule) => applyRule(rule, state.query));
}

async function fetchRule(state: RequestState): Promise<QueryRule | undefined> {
  const { cache, ctx } = state;
  const key = keyOf(state);
  const { val } = await cache.queryRules(ctx).get(key);
  // A response may have left a newer rule during the read.
  const hint = cache.hints.get<RuleHint>(key);
  return (hint ?? cache.hints.set<RuleHint>(key, { rule: recordOf<QueryRule>(val, "names") })).rule;
}

function applyRule(rule: QueryRule | undefined, query: string): string {
  if (!rule) return query;
  const relevant = narrowed(query, rule.names);
  // The first response was stored before there was a rule, and stays under its whole query.
  return relevant === narrowed(rule.first, rule.names) ? rule.first : relevant;
}

/** Sets, changes or removes the path's rule, as a response says that is being stored under `keyedQuery`. */
export function learnQueryRule(state: RequestState, stored: StoredResponse, keyedQuery: string): void {
  if (state.hasOwnKey) return;
  const { cache, ctx } = state;
  const key = keyOf(state);
  const names = stored.vary?.query ?? null;
  const knownNames = cache.hints.get<RuleHint>(key)?.rule?.names ?? null;
  if (JSON.stringify(names) === JSON.stringify(knownNames)) return;
  // An error page without the header does not speak for its path.
  if (!names && stored.status !== 200) return;

  const rule: QueryRule | undefined = names ? { v: VERSION, names, first: keyedQuery } : undefined;
  cache.hints.set<RuleHint>(key, { rule });
  const options = withKeepTime(0, { fresh: RULE_LIFETIME, stale: RULE_LIFETIME });
  // Unlike `set`, a load records no change with the coordinator.
  cache.queryRules(ctx).refresh(key, () => rule, options);
}
