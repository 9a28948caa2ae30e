import { withCompression } from "../../middleware/compression/index.ts";
import { type EncryptionKey, withEncryption } from "../../middleware/encryption/index.ts";
import { withPrefix } from "../../middleware/prefix.ts";
import type { StoreMiddleware } from "../../middleware/wrap.ts";
import { tableOf } from "../../stores/sql/table-name.ts";
import { milliseconds } from "../contract/duration.ts";
import type { CoordinatorOptions } from "../fleet/coordinator.ts";
import { type Address, addressOf } from "./address.ts";
import { type Values, variable } from "./options.ts";
import { expectUsage, Problem } from "./problem.ts";

/** The application's set-up, as far as the command line and the environment tell it. */
export interface Setup {
  store: Address;
  /** The same object as `store` if both are in one place; `undefined` with `--no-coordinator`. */
  coordinator: Address | undefined;
  coordinatorOptions: CoordinatorOptions;
  /** From the store outwards. */
  wrappers: StoreMiddleware[];
  isEncrypted: boolean;
  table: string | undefined;
  keyPrefix: string;
  timeout: number;
  mayCreate: boolean;
}

/** Runs one of the library's own checks, and says `message` in place of its words. */
async function checked<T>(check: () => T, message: string): Promise<Awaited<T>> {
  try {
    return await check();
  } catch {
    throw new Problem("usage", message);
  }
}

/** A variable that is set but empty is refused, so that a secret that failed to load turns nothing off. */
async function encryptionOf(values: Values): Promise<StoreMiddleware | undefined> {
  const text = variable("CAIRN_CACHE_KEY");
  const passphrase = variable("CAIRN_CACHE_PASSPHRASE");
  const previous = (variable("CAIRN_CACHE_PREVIOUS_KEYS") ?? "").split(/[\s,]+/).filter(Boolean);
  expectUsage(
    text === undefined || passphrase === undefined,
    "Set CAIRN_CACHE_KEY or CAIRN_CACHE_PASSPHRASE, not both.",
  );
  const key: EncryptionKey | undefined =
    passphrase === undefined ? text : { passphrase, salt: variable("CAIRN_CACHE_SALT") ?? "" };
  if (key === undefined) {
    expectUsage(!values["hash-keys"], "--hash-keys needs CAIRN_CACHE_KEY.");
    expectUsage(!previous.length, "CAIRN_CACHE_PREVIOUS_KEYS needs CAIRN_CACHE_KEY.");
    return;
  }
  await checked(
    () => withEncryption(key),
    key === text
      ? "CAIRN_CACHE_KEY must be 32 bytes in base64, or unset."
      : "CAIRN_CACHE_PASSPHRASE and CAIRN_CACHE_SALT must both be set, and not empty.",
  );
  return checked(
    () => withEncryption(key, { previous, hashKeys: values["hash-keys"] }),
    "Each of CAIRN_CACHE_PREVIOUS_KEYS must be 32 bytes in base64.",
  );
}

/** Checks what was given, without touching a backend. */
export async function setupOf(values: Values): Promise<Setup> {
  const { table, "key-prefix": keyPrefix = "", "coordinator-url": elsewhere } = values;
  const url = values.url?.trim() ?? variable("CAIRN_CACHE_URL");
  expectUsage(url, "Say where the store is, with --url or CAIRN_CACHE_URL.");
  const option = values.url ? "--url" : "CAIRN_CACHE_URL";
  const store = addressOf(url, option, "CAIRN_CACHE_TOKEN", variable("CAIRN_CACHE_TOKEN"));
  const tokenName = "CAIRN_CACHE_COORDINATOR_TOKEN";
  const coordinator = elsewhere
    ? addressOf(elsewhere.trim(), "--coordinator-url", tokenName, variable(tokenName))
    : store;

  const isAlone = values["no-coordinator"];
  const prefix = values["coordinator-prefix"];
  expectUsage(!isAlone || !(elsewhere || prefix), "--no-coordinator goes with no other coordinator option.");
  expectUsage(!table || store.kind === "libsql", "--table is for libSQL.");
  expectUsage(!keyPrefix || [store.kind, coordinator.kind].includes("redis"), "--key-prefix is for Redis.");
  if (table) await checked(() => tableOf(table), "--table must be table or schema.table.");
  const secret = variable("CAIRN_CACHE_COORDINATOR_SECRET");
  expectUsage(
    secret === undefined || secret.length >= 16,
    "CAIRN_CACHE_COORDINATOR_SECRET must have 16 characters or more, or be unset.",
  );
  const wrongTimeout = "--timeout must be a time above 0 and up to a day, such as 30s.";
  const timeout = Math.ceil(await checked(() => milliseconds(values.timeout ?? "10s", ""), wrongTimeout));
  expectUsage(timeout > 0 && timeout <= 86_400_000, wrongTimeout);

  const encryption = await encryptionOf(values);
  return {
    store,
    coordinator: isAlone ? undefined : coordinator,
    // How much history is kept is for the application to say, so the command trims none.
    coordinatorOptions: { prefix, maxHistory: 2 ** 31 - 1, maxRules: 1000, ...(secret && { secret }) },
    wrappers: [
      ...(encryption ? [encryption] : []),
      // It reads what was compressed, and writes what an application reads with or without the wrapper.
      withCompression({ threshold: Infinity, format: "brotli" }),
      ...(values.tenant ?? []).map(withPrefix),
    ],
    isEncrypted: !!encryption,
    table,
    keyPrefix,
    timeout,
    mayCreate: !!values.create,
  };
}
