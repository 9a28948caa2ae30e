/** A load that the origin has received, and answers when the test lets it. */
export interface HeldLoad {
  arrived: Promise<void>;
  release(): void;
}

/** The database behind the test app. Every record starts as "v0". */
export class Origin {
  readonly #records = new Map<string, string>();
  readonly #loads = new Map<string, number>();
  readonly #holds = new Map<string, () => Promise<void>>();

  /** The record "broken" is answered with a 500. */
  write(id: string, record: string): void {
    this.#records.set(id, record);
  }

  loadsOf(id: string): number {
    return this.#loads.get(id) ?? 0;
  }

  /** The next load of this record reads it at once, but answers only after `release`. */
  hold(id: string): HeldLoad {
    const arrived = Promise.withResolvers<void>();
    const released = Promise.withResolvers<void>();
    this.#holds.set(id, () => {
      this.#holds.delete(id);
      arrived.resolve();
      return released.promise;
    });
    return { arrived: arrived.promise, release: released.resolve };
  }

  readonly answer = async (request: Request): Promise<Response> => {
    const id = decodeURIComponent(new URL(request.url).pathname.slice(1));
    const record = this.#records.get(id) ?? "v0";
    this.#loads.set(id, this.loadsOf(id) + 1);
    await this.#holds.get(id)?.();
    return new Response(record, { status: record === "broken" ? 500 : 200 });
  };
}
