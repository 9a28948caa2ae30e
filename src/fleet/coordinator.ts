import { type Duration, milliseconds } from "../contract/duration.ts";
import { assertOption } from "../contract/error.ts";
import type { BoundNamespace, FleetLog, FleetMember } from "../engine/index.ts";
import { MirrorLedger } from "./fleet-ledger.ts";
import type { Engine } from "./history.ts";
import { type Config, Shared } from "./link.ts";
import { withSecret } from "./secret.ts";
import { spellPart } from "./spelling.ts";

/** The options that every coordinator takes. */
export interface CoordinatorOptions {
  /** How long another isolate may go on serving what was changed. 0 asks on every read. Default: 1 s. */
  maxLag?: Duration | undefined;
  /** How long the others wait for an isolate that died while it was loading. Default: 5 s. */
  lease?: Duration | undefined;
  /**
   * What reads do while the coordinator cannot be reached: `"serve"` (the default) gives cached values
   * unchecked, and `"bypass"` takes them all for misses. Use `"bypass"` for keys and permissions.
   */
  onOutage?: "serve" | "bypass" | undefined;
  /** Keeps apart applications or tenants that share an engine and namespace names. Default: none. */
  prefix?: string | undefined;
  /** Encrypts keys, tags and selectors before the engine sees them. Every isolate needs the same one. */
  secret?: string;
  /** How many changed keys and tags a namespace remembers. An entry from before those is a miss. Default: 100,000. */
  maxHistory?: number | undefined;
}

const MAX_REMEMBERED = 10_000;

/** For a client, or for an isolate's state: what is known of each history. */
const known = new WeakMap<object, Map<string, Shared>>();

function knownBy(owner: object): Map<string, Shared> {
  let histories = known.get(owner);
  if (!histories) {
    histories = new Map();
    known.set(owner, histories);
  }
  return histories;
}

/** Keeps the facts that make writes, invalidations and loads hold across isolates. */
export abstract class Coordinator implements FleetMember {
  readonly #config: Config;
  readonly #prefix: string;
  readonly #secret: string;

  protected constructor(engine: Engine, options: CoordinatorOptions) {
    const { maxLag = 1000, lease = 5000, onOutage = "serve", prefix = "", maxHistory = 100_000 } = options;
    const secret = typeof options.secret === "string" ? options.secret.trim() : "";
    // One that is named but undefined is an unset variable, and must not turn encryption off.
    assertOption(
      !("secret" in options) || secret.length >= 16,
      "secret",
      "set to a text of 16 characters or more",
    );
    assertOption(onOutage === "serve" || onOutage === "bypass", "onOutage", '"serve" or "bypass"');
    assertOption(typeof prefix === "string", "prefix", "a string");
    assertOption(Number.isInteger(maxHistory) && maxHistory > 0, "maxHistory", "a whole number above 0");
    this.#config = {
      engine: secret ? withSecret(engine, secret) : engine,
      maxLag: milliseconds(maxLag, "maxLag"),
      lease: Math.ceil(milliseconds(lease, "lease")),
      bypass: onOutage === "bypass",
      keep: maxHistory,
    };
    assertOption(
      this.#config.lease > 0 && this.#config.lease <= 3_600_000,
      "lease",
      "above 0 and an hour at most",
    );
    this.#prefix = spellPart(prefix);
    this.#secret = secret;
  }

  /** Called by the engine; not for applications. */
  join(scope: BoundNamespace): FleetLog {
    // Without the version, so that a revocation reaches the old deployment while a new one rolls out.
    const history = `${this.#prefix}.${spellPart(scope.name)}`;
    const id = `${history} ${this.#config.engine.name} ${this.#secret}`;
    const storeId = `${id} ${scope.stores[0]?.keyspace}`;
    // The mirror is found again through the first store or through the client, whichever was kept. The
    // store decides, because its entries must meet the same mirror in every request.
    const byStore = knownBy(scope.state);
    let shared = byStore.get(storeId);
    if (!shared) {
      const byClient = knownBy(this.#config.engine.identity);
      shared = byClient.get(id) ?? new Shared();
      for (const histories of [byClient, byStore]) if (histories.size >= MAX_REMEMBERED) histories.clear();
      byClient.set(id, shared);
      byStore.set(storeId, shared);
    }
    return new MirrorLedger(scope, this.#config, shared, history);
  }
}
