import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import Database from "libsql";

// A stand-in for a hosted libSQL server: the pipeline endpoint of Hrana 2 over a real libSQL database,
// after https://docs.turso.tech/sdk/http/reference. A stream lasts for one request, so it has no
// interactive transactions. Nor has it replicas or quotas. It caps replies as libsql-server does.

type Value =
  | { type: "null" }
  | { type: "integer" | "text"; value: string }
  | { type: "float"; value: number }
  | { type: "blob"; base64: string };
type Sql = { sql?: string; sql_id?: number };
type Stmt = Sql & { args?: Value[]; named_args?: { name: string; value: Value }[]; want_rows?: boolean };
type Condition =
  | { type: "ok" | "error"; step: number }
  | { type: "not"; cond: Condition }
  | { type: "and" | "or"; conds: Condition[] };
type Step = { condition?: Condition; stmt: Stmt };
type StreamRequest =
  | { type: "execute"; stmt: Stmt }
  | { type: "batch"; batch: { steps: Step[] } }
  | ({ type: "sequence" } & Sql)
  | { type: "store_sql"; sql_id: number; sql: string }
  | { type: "close_sql"; sql_id: number }
  | { type: "close" };

export interface HranaOptions {
  /** The database file behind the front. Default: one of its own, which `stop` deletes. */
  path?: string;
  authToken?: string;
  /** The most that the rows of one statement or batch may take. Default: 10 MB, as in libsql-server. */
  maxReplyBytes?: number;
}

/** A running stand-in. The real client takes its `url` and `authToken`. */
export interface HranaStandIn {
  url: string;
  authToken: string;
  /** The database file, for a look behind the front. */
  path: string;
  /** HTTP requests so far, refused ones too. Set it to 0 to count afresh. */
  requests: number;
  stop(): Promise<void>;
}

function fromWire(value: Value): unknown {
  if (value.type === "null") return null;
  if (value.type === "blob") return Buffer.from(value.base64, "base64");
  return value.type === "integer" ? BigInt(value.value) : value.value;
}

function toWire(value: unknown): Value {
  if (value === null) return { type: "null" };
  if (typeof value === "bigint") return { type: "integer", value: `${value}` };
  if (typeof value === "number") return { type: "float", value };
  if (typeof value === "string") return { type: "text", value };
  return { type: "blob", base64: Buffer.from(value as Uint8Array).toString("base64") };
}

function errorOf(thrown: unknown) {
  const { message, code } = thrown as { message: string; code?: string };
  return { message, code: code || "SQLITE_UNKNOWN" };
}

/** The state of one request: the SQL texts that it has stored. */
class Stream {
  readonly #db: Database.Database;
  readonly #texts = new Map<number | undefined, string>();

  readonly #maxReplyBytes: number;

  constructor(db: Database.Database, maxReplyBytes: number) {
    this.#db = db;
    this.#maxReplyBytes = maxReplyBytes;
  }

  answer(request: StreamRequest) {
    try {
      const result = this.#perform(request);
      if (Buffer.byteLength(JSON.stringify(result ?? null)) > this.#maxReplyBytes) {
        throw Object.assign(new Error("Response is too large"), { code: "RESPONSE_TOO_LARGE" });
      }
      return { type: "ok", response: { type: request.type, result } };
    } catch (thrown) {
      return { type: "error", error: errorOf(thrown) };
    }
  }

  #perform(request: StreamRequest): unknown {
    if (request.type === "execute") return this.#execute(request.stmt);
    if (request.type === "batch") return this.#batch(request.batch.steps);
    if (request.type === "sequence") this.#db.exec(this.#textOf(request));
    else if (request.type === "store_sql") this.#texts.set(request.sql_id, request.sql);
    else if (request.type === "close_sql") this.#texts.delete(request.sql_id);
    else if (request.type !== "close") throw new Error("The stand-in does not know this request");
    return undefined;
  }

  #textOf({ sql, sql_id }: Sql): string {
    const text = sql ?? this.#texts.get(sql_id);
    if (text === undefined) throw new Error(`SQL text ${sql_id} was not stored`);
    return text;
  }

  #execute(stmt: Stmt) {
    const { args = [], named_args: named = [], want_rows: wantsRows = true } = stmt;
    const values = named.length
      ? Object.fromEntries(named.map(({ name, value }) => [name.replace(/^[:@$]/, ""), fromWire(value)]))
      : args.map(fromWire);
    const prepared = this.#db.prepare(this.#textOf(stmt)).safeIntegers(true);
    const cols = prepared.columns().map(({ name, type }) => ({ name, decltype: type }));
    if (!cols.length) {
      const { changes, lastInsertRowid } = prepared.run(values);
      return { cols, rows: [], affected_row_count: changes, last_insert_rowid: `${lastInsertRowid}` };
    }
    const rows = prepared.raw(true).all(values) as unknown[][];
    return { cols, rows: wantsRows ? rows.map((row) => row.map(toWire)) : [], affected_row_count: 0 };
  }

  #batch(steps: Step[]) {
    const results: unknown[] = steps.map(() => null);
    const errors: unknown[] = steps.map(() => null);
    const holds = (condition: Condition): boolean => {
      switch (condition.type) {
        case "ok":
          return Boolean(results[condition.step]);
        case "error":
          return Boolean(errors[condition.step]);
        case "not":
          return !holds(condition.cond);
        case "and":
          return condition.conds.every(holds);
        case "or":
          return condition.conds.some(holds);
      }
    };
    for (const [at, { condition, stmt }] of steps.entries()) {
      if (condition && !holds(condition)) continue;
      try {
        results[at] = this.#execute(stmt);
      } catch (thrown) {
        errors[at] = errorOf(thrown);
      }
    }
    return { step_results: results, step_errors: errors };
  }
}

/** Starts the stand-in on loopback. */
export async function startHrana(options: HranaOptions = {}): Promise<HranaStandIn> {
  const { authToken = "stand-in-token", maxReplyBytes = 10_000_000 } = options;
  const folder = options.path ? "" : mkdtempSync(join(tmpdir(), "cairn-hrana-"));
  const path = options.path ?? join(folder, "data.db");
  const db = new Database(path);
  // As on a server, readers do not hold up the writer, and a writer waits for its turn.
  db.exec("PRAGMA busy_timeout = 2000; PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF");

  async function answer(request: IncomingMessage): Promise<[status: number, body: unknown]> {
    if (request.headers.authorization !== `Bearer ${authToken}`) return [401, { error: "Unauthorized" }];
    if (request.method !== "POST" || request.url !== "/v2/pipeline") {
      return [404, { error: "The stand-in serves only POST /v2/pipeline" }];
    }
    const { requests } = (await json(request)) as { requests: StreamRequest[] };
    if (requests.at(-1)?.type !== "close") {
      return [400, { message: "The stand-in keeps no stream open, so use batch() for a transaction" }];
    }
    // Nothing is awaited from here on, so requests cannot mix on the one connection.
    const stream = new Stream(db, maxReplyBytes);
    const results = requests.map((each) => stream.answer(each));
    if (db.inTransaction) db.exec("ROLLBACK");
    return [200, { baton: null, base_url: null, results }];
  }

  const server = createServer(async (request, response) => {
    standIn.requests++;
    const [status, body] = await answer(request).catch((thrown) => [400, errorOf(thrown)] as const);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  // Only the client ends an idle connection, or after a stall it would send on one that is being closed.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1"), "listening");

  const standIn: HranaStandIn = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    authToken,
    path,
    requests: 0,
    async stop() {
      if (!server.listening) return;
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
      db.close();
      if (folder) rmSync(folder, { recursive: true, force: true });
    },
  };
  return standIn;
}
