/** Set by `npm run test:clients`, which runs the suites on other versions than the root's. */
const versions: Record<string, string> = JSON.parse(process.env.CLIENT_VERSIONS ?? "{}");

/** Whether this run has put an older version of a client in place of the root's. */
export function isOlderThan(client: string, version: string): boolean {
  const installed = versions[client];
  return installed !== undefined && installed.localeCompare(version, "en", { numeric: true }) < 0;
}
