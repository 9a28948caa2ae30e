import { failure } from "../contract/error.ts";
import { report } from "../engine/index.ts";
import type { Connection } from "./connection.ts";

/** A full history stays full, so `onError` is reminded of it only this often. */
const REPORT_INTERVAL = 60_000;

/** Tells `onError` that the history has dropped changes, which turns the entries from before them into misses. */
export function reportFullHistory({ ns, config, state }: Connection): void {
  const now = Date.now();
  if (Math.abs(now - state.fullHistoryReportedAt) < REPORT_INTERVAL) return;
  state.fullHistoryReportedAt = now;
  const message =
    `The history of ${ns.name} has passed maxHistory (${config.maxHistory} keys and tags) or ` +
    `maxRules (${config.maxRules} other selectors), so its oldest entries are misses. ` +
    "Raise that option of the coordinator";
  report(ns, failure("limit", message, "", config.backend.name));
}
