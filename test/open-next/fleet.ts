import { readFileSync } from "node:fs";
import { join } from "node:path";
import { inject } from "vitest";
import { COORDINATOR_EXPORT, coordinatorIn, startWorkerd } from "../support/miniflare.ts";
import { APP, WORKER } from "./build-app.ts";
import { Origin } from "./origin.ts";

export interface IsolateOptions {
  /** The shared tier. Default: R2. */
  tier?: "r2" | "cache-api";
  /** In milliseconds. Default: 0, so that a test need not wait for an isolate to hear of a change. */
  maxLag?: number;
  /** Whether OpenNext's cache interceptor answers in front of Next.js. Default: it does not. */
  intercepts?: boolean;
  /** Runs the app as another build, which has prerendered nothing. */
  buildId?: string;
}

const text = (value: unknown) => ({ type: "text", value: `${value}` }) as const;

/** One isolate of the app, as a visitor sees it. */
export class Isolate {
  readonly #url: URL;

  constructor(url: URL) {
    this.#url = url;
  }

  /** The record that a page shows, or the status if it shows none, and what the cache did. */
  async visit(path: string) {
    const response = await fetch(new URL(path, this.#url));
    const record = /<output>(.*?)<\/output>/.exec(await response.text())?.[1] ?? response.status;
    return {
      record,
      cache: response.headers.get("x-opennext-cache") ?? response.headers.get("x-nextjs-cache"),
    };
  }

  async read(path: string) {
    return (await this.visit(path)).record;
  }

  /** `revalidatePath`, or `revalidateTag`, which without a profile expires the tag at once. */
  revalidate(what: { path: string } | { tag: string; profile?: string | { expire: number } }) {
    return this.#command("/revalidate", { method: "POST", body: JSON.stringify(what) });
  }

  /** `res.revalidate()` of the Pages Router. */
  regenerate(path: string) {
    return this.#command(`/api/regenerate?path=${path}`);
  }

  /** How often each method of a binding has been called, and how often a `lease` has been asked for. */
  async counts(): Promise<Record<string, number>> {
    return (await fetch(new URL("/counts", this.#url))).json();
  }

  async #command(path: string, init?: RequestInit): Promise<void> {
    const answer = await (await fetch(new URL(path, this.#url), init)).text();
    if (answer !== "done") throw new Error(`${path} answered: ${answer}`);
  }
}

/** Runs the built app in workerd, once for each name. The isolates share a bucket, a cache and a coordinator. */
export async function startFleet<TName extends string>(wanted: Record<TName, IsolateOptions>) {
  const origin = new Origin();
  const script = readFileSync(WORKER, "utf8");
  const realBuildId = readFileSync(join(APP, ".next/BUILD_ID"), "utf8");
  const names = Object.keys(wanted) as TName[];

  const workers = names.map((name, at) => {
    const { tier = "r2", maxLag = 0, intercepts = false, buildId = realBuildId } = wanted[name];
    return {
      name,
      script: script.replaceAll(realBuildId, buildId),
      compatibilityFlags: ["nodejs_compat"],
      assets: { directory: join(APP, ".open-next/assets"), hasUserWorker: true },
      ...(at === 0 && { exports: COORDINATOR_EXPORT }),
      env: {
        ORIGIN: text(inject("origin")),
        MAX_LAG: text(maxLag),
        INTERCEPTS: text(intercepts ? "yes" : "no"),
        ASSETS: { type: "assets" },
        COORDINATOR: coordinatorIn(names[0]),
        WORKER_SELF_REFERENCE: { type: "worker", worker: name },
        ...(tier === "r2" && { BUCKET: { type: "r2", name: "cache" } }),
      },
    };
  });
  const { urls, complaints, stop } = await startWorkerd(workers, origin.answer);
  const isolates = Object.fromEntries(names.map((name) => [name, new Isolate(urls[name])]));
  return { ...(isolates as Record<TName, Isolate>), origin, complaints, stop };
}
