import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption } from "../contract/error.ts";
import type { BoundNamespace, FleetLog, FleetMember } from "../engine/index.ts";
import { loadInTurn } from "../engine/index.ts";
import type { CoordinatorConfig } from "./connection.ts";
import { CoordinatedLog } from "./coordinated-log.ts";
import { type CoordinatorBackend, MAX_RULES } from "./history.ts";
import { withSecret } from "./secret.ts";
import { storedPart } from "./stored-names.ts";
import { syncStateOf } from "./sync-state.ts";

/**
 * The options that every coordinator takes.
 *
 * @example
 * const options: CoordinatorOptions = { maxLag: "5s", onOutage: "bypass" };
 */
export interface CoordinatorOptions {
  /** How long another isolate may go on serving what was changed. 0 asks on every read. Default: 1 s. */
  maxLag?: Duration | undefined;
  /**
   * How long the others wait for an isolate that died while it was loading. 0 turns leases off, so that each isolate
   * loads for itself. Default: 5 s.
   */
  lease?: Duration | undefined;
  /**
   * What reads do while the coordinator cannot be reached: `"serve"` (the default) gives cached values
   * unchecked, and `"bypass"` takes them all for misses. Use `"bypass"` for keys and permissions.
   */
  onOutage?: "serve" | "bypass" | undefined;
  /** Keeps apart applications or tenants that share a backend and namespace names. Default: none. */
  prefix?: string | undefined;
  /** Encrypts keys, tags and selectors before the backend sees them. Every isolate needs the same one. */
  secret?: string;
  /** How many changed keys and tags a namespace remembers. An entry from before those is a miss. Default: 100,000. */
  maxHistory?: number | undefined;
  /** The same for prefixes, patterns and `match: "all"`. It may be 1,000 at most. Default: 256. */
  maxRules?: number | undefined;
  /**
   * Where this isolate runs, such as `request.cf.colo`. If only this region can see the shared tiers, as with the
   * Cache API, a load then waits only for loads in this region. `DurableObjectCoordinator` also picks its relay by it.
   */
  region?: string | undefined;
}

const MIN_SECRET_LENGTH = 16;
const LONGEST_LEASE = 3_600_000;
/** Isolates of the first release read no more rules than this from Redis, and would miss the rest. */
const MOST_RULES = 1000;

const isCount = (count: number, most = Infinity) => Number.isInteger(count) && count > 0 && count <= most;

function secretOf(options: CoordinatorOptions): string {
  const secret = typeof options.secret === "string" ? options.secret.trim() : "";
  // A secret that is named but undefined is an unset variable, and must not turn encryption off.
  assertOption(
    !("secret" in options) || secret.length >= MIN_SECRET_LENGTH,
    "secret",
    "set to a text of 16 characters or more",
  );
  return secret;
}

function configOf(backend: CoordinatorBackend, options: CoordinatorOptions): CoordinatorConfig {
  const { maxLag = 1000, onOutage = "serve", maxHistory = 100_000, maxRules = MAX_RULES, region } = options;
  const lease = Math.ceil(milliseconds(options.lease === undefined ? 5000 : options.lease, "lease"));
  assertOption(lease <= LONGEST_LEASE, "lease", "an hour at most");
  assertOption(onOutage === "serve" || onOutage === "bypass", "onOutage", '"serve" or "bypass"');
  assertOption(isCount(maxHistory), "maxHistory", "a whole number above 0");
  assertOption(isCount(maxRules, MOST_RULES), "maxRules", "a whole number from 1 to 1,000");
  assertOption(
    region === undefined || typeof region === "string",
    "region",
    "a string, such as request.cf.colo",
  );
  return {
    backend,
    maxLag: milliseconds(maxLag, "maxLag"),
    lease,
    bypass: onOutage === "bypass",
    maxHistory,
    maxRules,
    region: region ? storedPart(region) : undefined,
  };
}

/**
 * Makes writes, invalidations and loads hold across isolates. Use one of its subclasses.
 *
 * @example
 * const coordinator: Coordinator = new RedisCoordinator({ redis });
 */
export abstract class Coordinator implements FleetMember {
  readonly #config: CoordinatorConfig;
  readonly #prefix: string;
  /** Coordinators on one client share their histories if this is the same. */
  readonly #fleet: string;

  protected constructor(backend: CoordinatorBackend, options: CoordinatorOptions) {
    const { prefix = "" } = options;
    const secret = secretOf(options);
    assertOption(typeof prefix === "string", "prefix", "a string");
    this.#config = configOf(secret ? withSecret(backend, secret) : backend, options);
    this.#prefix = storedPart(prefix);
    this.#fleet = `${this.#prefix} ${backend.name} ${secret}`;
  }

  /** Called by the engine; not for applications. */
  get loadInTurn(): FleetMember["loadInTurn"] {
    return loadInTurn;
  }

  /** Called by the engine; not for applications. */
  join(ns: BoundNamespace): FleetLog {
    // The name has no version in it, so that a revocation reaches the old deployment while a new one rolls out.
    const history = `${this.#prefix}.${storedPart(ns.name)}`;
    const state = syncStateOf(ns, this.#config.backend.identity, this.#fleet, history);
    return new CoordinatedLog(ns, this.#config, state);
  }
}
