/** Keeps background work alive after the response. The `ctx` of a Worker is one. */
export interface Context {
  waitUntil: (promise: Promise<unknown>) => void;
}

type Platform = {
  navigator?: { userAgent?: string };
  [requestContext: symbol]: { get?(): Partial<Context> | undefined } | undefined;
};

const platform = globalThis as unknown as Platform;

export const IS_WORKERS = platform.navigator?.userAgent === "Cloudflare-Workers";

/** Where Vercel, and any host of Next.js, put the context of the present request. */
const VERCEL_CONTEXT = Symbol.for("@vercel/request-context");
const NEXT_CONTEXT = Symbol.for("@next/request-context");

/** The module `cloudflare:workers`, whose `waitUntil` finds the present request by itself. */
let workersModule: Partial<Context> | undefined;

async function loadWorkersModule(): Promise<void> {
  try {
    // Only workerd has this module, and Vite's dev server fails on a name that it can read.
    const name = ["cloudflare", "workers"].join(":");
    workersModule = await import(/* webpackIgnore: true */ /* @vite-ignore */ name);
  } catch {
    workersModule = {};
  }
}

const workersModuleLoading = IS_WORKERS ? loadWorkersModule() : undefined;

function platformContext(): Partial<Context> | undefined {
  if (workersModule?.waitUntil) return workersModule;
  const vercel = platform[VERCEL_CONTEXT]?.get?.();
  return vercel?.waitUntil ? vercel : platform[NEXT_CONTEXT]?.get?.();
}

/**
 * Hands work to the present request, on a platform that may end the isolate after its response. Elsewhere work
 * goes on by itself, and `work` is not even called.
 */
export function platformWaitUntil(work: () => Promise<unknown>): void {
  try {
    if (workersModuleLoading && !workersModule) workersModuleLoading.then(() => platformWaitUntil(work));
    else platformContext()?.waitUntil?.(work());
  } catch {
    // Outside a request there is nothing to keep alive.
  }
}

/** Counts background work, so that it can be waited for. */
export class PendingWork {
  #count = 0;
  #waiters: (() => void)[] = [];

  /** Counts a piece of work that will call `end`. */
  begin(): void {
    this.#count++;
  }

  readonly end = () => {
    if (--this.#count || !this.#waiters.length) return;
    for (const wake of this.#waiters.splice(0)) wake();
  };

  /** Counts `work` until it settles. The promise that it gives never rejects. */
  track(work: Promise<unknown>): Promise<void> {
    this.begin();
    return work.then(this.end, this.end);
  }

  /** Waits for all of the work, and for whatever that adds. */
  async drain(): Promise<void> {
    while (this.#count) await new Promise<void>((wake) => this.#waiters.push(wake));
  }
}

/**
 * The context for a process that outlives its requests, such as a Node server or a script.
 *
 * @example
 * const ctx = new DefaultStatefulContext();
 * const cache = createCache({ user: new Namespace<User>(ctx, { stores }) });
 * await ctx.drain(); // before the process exits
 */
export class DefaultStatefulContext implements Context {
  readonly #pending = new PendingWork();

  /** Remembers the work for `drain`. On Workers and Vercel it also keeps the request alive. */
  waitUntil<TValue = unknown>(promise: Promise<TValue>): void {
    const settled = this.#pending.track(Promise.resolve(promise));
    platformWaitUntil(() => settled);
  }

  /** Resolves when no background work is left. Await it before closing clients or exiting. */
  drain(): Promise<void> {
    return this.#pending.drain();
  }
}
