import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption, type CacheError, type CacheErrorCode, failure } from "../contract/error.ts";
import type { Result } from "../contract/result.ts";
import { withTimeout } from "../contract/timeouts.ts";
import { type BoundNamespace, callStore } from "../engine/index.ts";
import { connectionOf } from "./history.ts";
import { observedNamespacesOf } from "./namespaces.ts";

/** The options of `health`. */
export interface HealthOptions {
  /** How long a check may take, if that is less than the namespace's `storeTimeout`. */
  timeout?: Duration | undefined;
}

/** The outcome for one store or coordinator. */
export interface HealthCheck {
  kind: "tier" | "coordinator";
  /** The name of the store, or `"coordinator"`. */
  name: string;
  /** The namespaces that use it. It is asked once for all of them. */
  namespaces: string[];
  ok: boolean;
  /** Whole milliseconds. */
  latency: number;
  /** It has no `cause`, which may quote a request. So the report can be served as it is. */
  error?: { code: CacheErrorCode; message: string };
}

/** What `health` gives. It is plain JSON. */
export interface Health {
  /** Whether every check passed. */
  ok: boolean;
  checks: HealthCheck[];
}

interface Probe extends Pick<HealthCheck, "kind" | "name" | "namespaces"> {
  /** With `name` and `keyspace`, this shows when two namespaces use the same backend. */
  identity: object;
  keyspace: string | undefined;
  ns: BoundNamespace;
  run(): Promise<Result<unknown>>;
}

function probesOf(ns: BoundNamespace): Probe[] {
  const { stores, storedAs, settings } = ns;
  const probes = stores.map((store): Probe => {
    // The key has never been read, so that no cache in front of the backend can answer for it.
    const key = `cairn-cache health ${crypto.randomUUID()}`;
    const { name, identity = store, keyspace } = store;
    const run = () => callStore(store, key, () => store.get(storedAs, key));
    return { kind: "tier", name, namespaces: [ns.name], identity, keyspace, ns, run };
  });
  const connection = connectionOf(ns);
  if (connection) {
    probes.push({
      kind: "coordinator",
      name: "coordinator",
      namespaces: [ns.name],
      identity: settings.coordinator as object,
      keyspace: undefined,
      ns,
      run: () => connection.exchange({}),
    });
  }
  return probes;
}

async function runProbe({ kind, name, namespaces, ns, run }: Probe, timeout: number): Promise<HealthCheck> {
  const ms = Math.min(timeout, ns.settings.storeTimeout);
  const start = performance.now();
  const { err } = await withTimeout<{ err?: CacheError }>(run(), ms, () => ({
    err:
      kind === "tier"
        ? failure("store_timeout", `The ${name} store took over ${ms} ms`)
        : failure("coordinator_failed", `The coordinator took over ${ms} ms`),
  }));
  const outcome = { kind, name, namespaces, ok: !err, latency: Math.round(performance.now() - start) };
  return err ? { ...outcome, error: { code: err.code, message: err.message } } : outcome;
}

/**
 * Asks every store and coordinator of a cache at once, and times each. It only reads, so it leaves no
 * entry behind. It rejects only for a wrong argument.
 *
 * @example
 * const report = await health(cache);
 * return Response.json(report, { status: report.ok ? 200 : 503 });
 */
export async function health(cache: object, options: HealthOptions = {}): Promise<Health> {
  const timeout = milliseconds(options.timeout ?? Infinity, "timeout");
  assertOption(timeout, "timeout", "above 0");
  const probes: Probe[] = [];
  for (const probe of observedNamespacesOf(cache).flatMap(({ ns }) => probesOf(ns))) {
    const same = probes.find(
      ({ identity, keyspace, name }) =>
        identity === probe.identity && keyspace === probe.keyspace && name === probe.name,
    );
    if (same) same.namespaces = [...new Set([...same.namespaces, probe.ns.name])];
    else probes.push(probe);
  }
  const checks = await Promise.all(probes.map((probe) => runProbe(probe, timeout)));
  return { ok: checks.every(({ ok }) => ok), checks };
}
