import { beforeAll, type RunnerTask } from "vitest";
import { isOlderThan } from "../support/client-versions.ts";

/** Tests of features that an old client lacks. Everything else runs on every version. */
const MISSING: { client: string; since?: string; before: string; feature: string; tests: RegExp }[] = [
  { client: "redis", before: "5.0.0", feature: "pools", tests: /node-redis pool|pool of node-redis/ },
  { client: "redis", before: "5.0.0", feature: "type mapping", tests: /node-redis that gives bytes/ },
  {
    client: "redis",
    before: "5.0.0",
    feature: "Sentinel or legacy()",
    tests: /Sentinel client|callback interface/,
  },
  { client: "redis", before: "5.0.0", feature: "command timeout", tests: /a server that is down/ },
  {
    client: "redis",
    before: "5.0.0",
    feature: "keyPrefix",
    tests: /node-redis, prefixed|no SCAN pattern could spell|Redis Cluster > by node-redis/,
  },
  { client: "@upstash/redis", before: "1.21.0", feature: "signal", tests: /after abort|aborted signal/ },
  { client: "@upstash/redis", before: "1.21.0", feature: "UpstashJSONParseError", tests: /a reply of 502/ },
  {
    client: "@libsql/client",
    before: "0.6.0",
    feature: "statementIndex",
    tests: /rolls back a batch at the step/,
  },
  {
    client: "keyv",
    before: "5.0.0",
    feature: "false for a failure",
    tests: /passes off as an absent key|refuses without an error/,
  },
  {
    client: "@keyv/redis",
    since: "4.0.0",
    before: "6.0.0",
    feature: "prompt failure while Redis is down",
    tests: /reports a dead server/,
  },
  {
    client: "keyv",
    since: "5.0.0",
    before: "6.0.0",
    feature: "iterator that passes over garbage",
    tests: /on @keyv\/redis .* damaged payload/,
  },
  {
    client: "keyv",
    since: "5.0.0",
    before: "6.0.0",
    feature: "iterator for unknown adapters",
    tests: /a clear through/,
  },
  { client: "keyv", before: "4.2.0", feature: "iterator", tests: /clears|a clear through/ },
];

const missingHere = MISSING.filter(
  ({ client, since = "0", before }) => isOlderThan(client, before) && !isOlderThan(client, since),
);

/** A row is only for the files that are named after its client, such as `keyv.test.ts` for `@keyv/redis`. */
const isAbout = (client: string, task: RunnerTask) => task.file.name.includes(client.replace(/^@|\/.*/g, ""));

/** Whole suites are skipped too, so that their hooks do not reach for the feature. */
function skipMissing(task: RunnerTask): void {
  if (missingHere.some(({ client, tests }) => isAbout(client, task) && tests.test(task.fullName)))
    Object.assign(task, { mode: "skip", result: { state: "skip" } });
  if (task.type === "suite") task.tasks.forEach(skipMissing);
}

// biome-ignore lint/correctness/noEmptyPattern: Vitest reads the first parameter as a list of fixtures
beforeAll(({}, file) => skipMissing(file));
