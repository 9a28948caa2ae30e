import { withKeepTime } from "./http-cache.ts";
import type { RequestState } from "./request-state.ts";
import { type QueryRule, recordOf, type StoredResponse, VERSION } from "./stored.ts";
import { narrowed } from "./vary.ts";

// `Cache-Vary: query=…` makes the key shorter than the URL, but only a response can say so. The first is
// stored under its whole query, and leaves a rule for the requests that follow. A rule only says where to
// look: each response is still matched by its own `vary`.

const LIFE = 86_400_000;

/** Also hints that a path has no rule, so that an isolate asks the tiers once. */
type RuleHint = { rule: QueryRule | undefined };

const keyOf = ({ path, base }: RequestState) => `${path} ? ${base.slice(0, base.indexOf("/", 8))}`;

function keyedBy(rule: QueryRule | undefined, query: string): string {
  if (!rule) return query;
  const own = narrowed(query, rule.names);
  return own === narrowed(rule.first, rule.names) ? rule.first : own;
}

/** The query under which the response to a request is kept. */
export function keyedQueryOf(state: RequestState): string | Promise<string> {
  if (state.hasOwnKey) return "";
  const { query, cache } = state;
  const key = keyOf(state);
  const hint = cache.hints.get<RuleHint>(key);
  if (hint || !query) return keyedBy(hint?.rule, query);
  return state.responses.get(key).then(({ val }) => {
    const found = { rule: recordOf<QueryRule>(val, "names") };
    return keyedBy((cache.hints.get<RuleHint>(key) ?? cache.hints.set(key, found)).rule, query);
  });
}

/** Takes the rule from a response that is being stored under the query `keyed`. */
export function learnQueryRule(state: RequestState, { vary, status }: StoredResponse, keyed: string): void {
  const { responses, cache } = state;
  const key = keyOf(state);
  const names = vary?.query;
  const known = cache.hints.get<RuleHint>(key)?.rule?.names;
  // An error page without the header does not speak for its path.
  if (
    state.hasOwnKey ||
    JSON.stringify(names ?? null) === JSON.stringify(known ?? null) ||
    (!names && status !== 200)
  )
    return;
  const { rule } = cache.hints.set<RuleHint>(key, {
    rule: names ? { v: VERSION, names, first: keyed } : undefined,
  });
  responses.refresh(key, () => rule, withKeepTime(0, { fresh: LIFE, stale: LIFE }));
}
