import { join } from "node:path";
import { onTestFinished } from "vitest";
import { scratch } from "../support/tsc.ts";

/**
 * Stands in for the output of `next build`, with no pages in it, where Next.js is not installed. Gives the context of
 * a handler's constructor. `npm run test:next` has the real thing.
 */
export function standInBuild({ id = "build", deploymentId = "" } = {}) {
  const folder = scratch({
    BUILD_ID: id,
    "required-server-files.json": JSON.stringify({ config: { deploymentId } }),
    "prerender-manifest.json": JSON.stringify({ routes: {}, dynamicRoutes: {} }),
    "server/empty": "",
  });
  onTestFinished(folder[Symbol.dispose]);
  return { serverDistDir: join(folder.path, "server") };
}
