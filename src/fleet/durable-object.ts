import { type SqlValue, type Statement, withArgs } from "../../stores/sql/statement.ts";
import {
  EXCHANGE_URL,
  type ExchangeMessage,
  NEEDS_BINDING,
  NEEDS_SQLITE,
  RELAY_URL,
  type RelayMessage,
  type Stub,
} from "./durable-object-protocol.ts";
import { Relay } from "./relay/relay.ts";
import { exchange, type Transact } from "./sql/exchange.ts";

/** What the object uses of its `DurableObjectStorage`. */
interface Storage {
  readonly sql: { exec(sql: string, ...args: SqlValue[]): { toArray(): Record<string, unknown>[] } };
  transactionSync<TResult>(work: () => TResult): TResult;
}

/** On the key-value backend, `sql` is absent or throws, depending on the version of workerd. */
function hasSql(storage: Storage): boolean {
  try {
    return Boolean(storage.sql.exec("SELECT 1").toArray());
  } catch (thrown) {
    if (storage.sql && !/not (enabled|backed by SQL)/i.test(`${thrown}`)) throw thrown;
    return false;
  }
}

const transactOn =
  (storage: Storage): Transact =>
  (writes, query) => {
    const run = (statement: Statement) => {
      const { sql, args } = withArgs(statement);
      return storage.sql.exec(sql, ...args).toArray();
    };
    return storage.transactionSync(() => {
      for (const write of writes) run(write);
      return run(query).map((row) => row.line as string);
    });
  };

/** What a relay uses of the `DurableObjectNamespace` that it belongs to. */
interface OwnNamespace {
  idFromString(id: string): unknown;
  get(id: unknown): Stub;
}

/** Finds the object's own namespace among bindings, whatever the user has called it. Only that one accepts the id. */
function ownNamespaceAmong(bindings: unknown[], ownId: string): OwnNamespace | undefined {
  return bindings.find((binding): binding is OwnNamespace => {
    try {
      // A binding to a service seems to have every method, and calling one would send it a request.
      return !(binding as Partial<Stub>).fetch && Boolean((binding as OwnNamespace).idFromString(ownId));
    } catch {
      return false;
    }
  });
}

/** What the object uses of its `DurableObjectState`. */
interface State {
  storage: Storage;
  id?: unknown;
  /** The Worker's bindings to its own exports, from compatibility date 2025-11-17. */
  exports?: unknown;
}

/**
 * The Durable Object behind `DurableObjectCoordinator`. Export it from the Worker, bind it, and give it SQLite
 * storage. An object of this class keeps one namespace's history, or is a relay for one region.
 *
 * @example
 * export { CacheCoordinator } from "cairn-cache/fleet/durable-object";
 */
export class CacheCoordinator {
  readonly #state: State;
  readonly #env: unknown;
  readonly #transact: Transact | undefined;
  #relay: Relay | undefined;

  constructor(state: State, env?: unknown) {
    this.#state = state;
    this.#env = env;
    if (hasSql(state.storage)) this.#transact = transactOn(state.storage);
  }

  /** Called by `DurableObjectCoordinator`; not for applications. */
  async fetch(request: Request): Promise<Response> {
    const url = request.method === "POST" && request.url;
    if (url === EXCHANGE_URL) return this.#answerAsHistory((await request.json()) as ExchangeMessage);
    if (url === RELAY_URL) return this.#answerAsRelay((await request.json()) as RelayMessage);
    return new Response("CacheCoordinator only answers DurableObjectCoordinator", { status: 404 });
  }

  async #answerAsHistory({ history, request }: ExchangeMessage): Promise<Response> {
    if (!this.#transact) return new Response(null, { status: NEEDS_SQLITE });
    return Response.json(await exchange(this.#transact, history, request));
  }

  async #answerAsRelay(message: RelayMessage): Promise<Response> {
    if (!this.#relay) {
      const bindings = [this.#env, this.#state.exports].flatMap((holder) => Object.values(holder ?? {}));
      const namespace = ownNamespaceAmong(bindings, `${this.#state.id}`);
      if (!namespace) return new Response(null, { status: NEEDS_BINDING });
      this.#relay = new Relay((objectId) => namespace.get(namespace.idFromString(objectId)));
    }
    return Response.json(await this.#relay.answer(message));
  }
}
