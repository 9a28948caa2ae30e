import { chunks } from "../../src/contract/chunks.ts";
import type { Entry } from "../../src/contract/store.ts";
import { inHalves } from "../base/batches.ts";
import type { CodecOptions } from "../base/codec.ts";
import { legacyEntry } from "../base/legacy.ts";
import { ListableStore } from "../base/listable-store.ts";
import type { Row } from "../base/text-store.ts";
import type { Send } from "./command.ts";

/** Upstash refuses keys over 32 KB. */
const MAX_NAME_BYTES = 32_000;
/** Some 31 years. Redis evicts only keys that expire under its `volatile-*` policies, so all of ours do. */
const MAX_TTL = 1e12;
/** ElastiCache Serverless refuses a command of 4,000 arguments, and a long one holds up any server. */
const KEYS_PER_COMMAND = 1000;

/** Pages of the names of entries on one server. `keyPrefix` is the client's, which SCAN knows nothing of. */
export async function* scanServer(send: Send, prefix: string, keyPrefix = ""): AsyncIterable<string[]> {
  const pattern = `${(keyPrefix + prefix).replace(/[*?[\]\\]/g, "\\$&")}*`;
  let cursor = "0";
  let keys: string[];
  do {
    [[cursor, keys]] = (await send([["SCAN", cursor, "MATCH", pattern, "COUNT", "1000"]])) as [
      [string, string[]],
    ];
    // The application's own `user:42` also starts with the prefix of the namespace `user`.
    yield keys.map((key) => key.slice(keyPrefix.length)).filter((name) => /^[^:]*:[:#]/.test(name));
  } while (cursor !== "0");
}

/** The store over Redis commands, whichever client sends them. */
export abstract class CommandStore<TNamespace extends string, TValue> extends ListableStore<
  TNamespace,
  TValue
> {
  readonly #send: Send;

  constructor(options: CodecOptions, send: Send) {
    super(options, MAX_NAME_BYTES);
    this.#send = send;
  }

  // MGET also for one name: where GET fails on a key of another type, it gives a miss.
  protected read(names: string[]): Promise<unknown[]> {
    return inHalves(names, async (some) => (await this.#sendForKeys("MGET", some)).flat());
  }

  // The expiry is relative, so the server's clock does not matter.
  protected write(rows: Row[]): Promise<unknown> {
    return inHalves(rows, (some) =>
      this.#send(
        some.map(({ name, payload, staleUntil }) => [
          "SET",
          [name],
          payload,
          "PX",
          `${Math.ceil(Math.min(Math.max(staleUntil - Date.now(), 1), MAX_TTL))}`,
        ]),
      ),
    );
  }

  protected delete(names: string[]): Promise<unknown> {
    return inHalves(names, (some) => this.#sendForKeys("DEL", some));
  }

  /** One round trip, however many commands the keys need. */
  #sendForKeys(command: "MGET" | "DEL", names: string[]): Promise<unknown[]> {
    return this.#send(chunks(names, KEYS_PER_COMMAND).map((keys) => [command, keys]));
  }

  protected scan(prefix: string): AsyncIterable<string[]> {
    return scanServer(this.#send, prefix);
  }

  protected override decode(held: unknown, name: string): Entry<unknown> | undefined {
    return (
      super.decode(held, name) ??
      legacyEntry(name, () => {
        const entry = JSON.parse(held as string);
        // Where its loader found nothing, @unkey/cache stores no value, and takes that for a miss.
        return "value" in entry && entry;
      })
    );
  }
}
