import { digest } from "../../../stores/base/bytes.ts";
import type { Strategy } from "./strategy.ts";

/** Starts every key. It is the version of the key and of the value that is stored under it. */
const FORMAT = "p1";

/** A longer description is hashed. Hashing takes longer than the rest of a hit, so ordinary queries are spared it. */
const MAX_PLAIN_LENGTH = 1000;

/** Everything that decides the result of a query, and how long and under which tags it may be cached. */
export interface QueryIdentity {
  model: string;
  operation: string;
  argumentsText: string;
  fluentPath: string[];
  /** With the windows and tags in the key, no query is answered on another's terms. */
  strategy: Strategy;
  schemaFingerprint: string;
  columnSettings: object[];
}

/** `p1:<model>.<operation>(<arguments>)<JSON of the rest>`, or for a long one `p1:<model>.<operation>#<SHA-256>`. */
export async function keyOfQuery(query: QueryIdentity): Promise<string> {
  const { fresh, stale, tags } = query.strategy;
  const rest = [query.schemaFingerprint, fresh, stale, tags, query.fluentPath, query.columnSettings];
  const description = `(${query.argumentsText})${JSON.stringify(rest)}`;
  const ending = description.length > MAX_PLAIN_LENGTH ? `#${await digest(description)}` : description;
  return `${FORMAT}:${query.model}.${query.operation}${ending}`;
}
