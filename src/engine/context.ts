/** Keeps background work alive after the response. The `ctx` of a Worker is one. */
export interface Context {
  waitUntil: (promise: Promise<unknown>) => void;
}

type Platform = {
  navigator?: { userAgent?: string };
  [requestContext: symbol]: { get?(): Partial<Context> | undefined } | undefined;
};

const platform = globalThis as unknown as Platform;
let workers: Partial<Context> | undefined;

async function loadWorkers(): Promise<void> {
  try {
    // Only workerd has this module, and Vite's dev server fails on a name that it can read.
    const name = ["cloudflare", "workers"].join(":");
    workers = await import(/* webpackIgnore: true */ /* @vite-ignore */ name);
  } catch {
    workers = {};
  }
}

/** Resolves once the `waitUntil` of Workers is at hand. Other runtimes never try the import. */
const workersLoading = platform.navigator?.userAgent === "Cloudflare-Workers" && loadWorkers();

/** Hands work to the present request on Workers or Vercel. Elsewhere, work goes on by itself. */
export function platformWaitUntil(work: Promise<unknown>): void {
  try {
    if (workersLoading && !workers) workersLoading.then(() => platformWaitUntil(work));
    else (workers ?? platform[Symbol.for("@vercel/request-context")]?.get?.())?.waitUntil?.(work);
  } catch {
    // Outside a request there is nothing to keep alive.
  }
}

/** Counts background work, so that it can be waited for. */
export class Pending {
  #count = 0;
  #waiters: (() => void)[] = [];

  /** Counts work that will call `end`. */
  begin(): void {
    this.#count++;
  }

  readonly end = () => {
    if (!--this.#count && this.#waiters.length) for (const wake of this.#waiters.splice(0)) wake();
  };

  /** Counts `work` until it settles. The promise that it gives never rejects. */
  track(work: Promise<unknown>): Promise<void> {
    this.begin();
    return work.then(this.end, this.end);
  }

  /** Waits for all of it, and for whatever that adds. */
  async drain(): Promise<void> {
    while (this.#count) await new Promise<void>((wake) => this.#waiters.push(wake));
  }
}

/** The context for a process that outlives its requests, such as a Node server or a script. */
export class DefaultStatefulContext implements Context {
  readonly #pending = new Pending();

  /** Remembers the work for `drain`. On Workers and Vercel it also keeps the request alive. */
  waitUntil<TValue = unknown>(promise: Promise<TValue>): void {
    platformWaitUntil(this.#pending.track(Promise.resolve(promise)));
  }

  /** Resolves when no background work is left. Await it before closing clients or exiting. */
  drain(): Promise<void> {
    return this.#pending.drain();
  }
}
