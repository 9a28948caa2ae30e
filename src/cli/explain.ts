import { CacheError } from "../contract/error.ts";
import type { Address } from "./address.ts";
import { Problem } from "./problem.ts";
import type { Setup } from "./setup.ts";

// Clients quote URLs, headers and requests in their messages. So none is printed: a failure is known by
// its signs, and told in words from here.

const REASONS: { sign: RegExp; reason: string }[] = [
  {
    sign: /WRONGPASS|NOAUTH|Unauthorized|\bHTTP 40[13]\b/,
    reason: "it refused the credentials. Check TOKEN",
  },
  { sign: /NOPERM|SQLITE_AUTH/, reason: "the credentials do not allow this. Check TOKEN" },
  { sign: /ECONNREFUSED/, reason: "the connection was refused. Is it running there?" },
  { sign: /ENOTFOUND|EAI_AGAIN/, reason: "the host was not found" },
  {
    sign: /CERT|_SSL_|SELF_SIGNED|UNABLE_TO_VERIFY/,
    reason: "TLS failed. For a private authority, set NODE_EXTRA_CA_CERTS",
  },
  {
    sign: /timeout|timed ?out|took over/i,
    reason: "it did not answer in time. Check the URL, or raise --timeout",
  },
  { sign: /READONLY/, reason: "it is read-only" },
  { sign: /SQLITE_NOTADB/, reason: "the file is not a database" },
  { sign: /SQLITE_BUSY/, reason: "the database is locked" },
  { sign: /DB index is out of range/, reason: "it has no database of that number" },
  {
    sign: /Protocol error|UpstashJSONParseError|\bHTTP 40[45]\b/,
    reason: "something else is serving there. Check the URL",
  },
  {
    sign: /Connection is closed|ECONNRESET|UND_ERR_SOCKET/,
    reason: "it closed the connection. Check the URL, and whether it needs TLS",
  },
];

type Link = { name?: unknown; code?: unknown; status?: unknown; message?: unknown; cause?: unknown };

function chainOf(thrown: unknown): Link[] {
  const chain: Link[] = [];
  for (let link = thrown; link && chain.length < 8; link = (link as Link).cause) chain.push(link);
  return chain;
}

/** The problem for what a backend threw. */
export function backendProblem(thrown: unknown, { label, tokenName }: Address): Problem {
  if (thrown instanceof Problem) return thrown;
  const chain = chainOf(thrown);
  const signs = chain
    .map(({ name, code, status, message }) => `${name} ${code} HTTP ${status} ${message}`)
    .join();
  const own = chain.findLast((link) => link instanceof CacheError && !link.cause)?.message;
  const codes = chain.flatMap(({ code, status }) => [code, status && `HTTP ${status}`]);
  const code = codes.findLast((each) => /^([A-Z_]{3,40}|HTTP \d+)$/.test(`${each}`));
  const reason = REASONS.find(({ sign }) => sign.test(signs))?.reason.replace("TOKEN", tokenName);
  const told = `${reason ?? own ?? code ?? chain.at(-1)?.name}`;
  return new Problem("failed", `Cannot use ${label}: ${told.replace(/[^?]$/, "$&.")}`);
}

/** The problem for whatever ended a command. */
export function explain(thrown: unknown, setup: Setup | undefined): Problem {
  if (thrown instanceof Problem) return thrown;
  if (!(thrown instanceof CacheError) || !setup) {
    const { name, code } = Object(thrown);
    return new Problem("failed", `Unexpected ${name}${typeof code === "string" ? ` (${code})` : ""}.`);
  }
  if (thrown.code === "coordinator_failed") return backendProblem(thrown, setup.coordinator ?? setup.store);
  if (/^store_/.test(thrown.code)) return backendProblem(thrown, setup.store);
  return new Problem("failed", `${thrown.message}.`);
}
