/**
 * A map that holds at most `limit` members. When it is full, the members that were written longest ago
 * make room. Use it for what an isolate remembers about keys, whose number nobody controls.
 */
export class BoundedMap<TKey, TValue> extends Map<TKey, TValue> {
  readonly #limit: number;
  readonly #onDrop: ((value: TValue, key: TKey) => void) | undefined;
  /**
   * Walks the members from the oldest on. It is kept between drops, because a new iterator would have to
   * skip over every member that was dropped before.
   */
  #oldest: Iterator<[TKey, TValue]> | undefined;

  /** @param onDrop Hears of each member that is dropped to make room. */
  constructor(limit: number, onDrop?: (value: TValue, key: TKey) => void) {
    super();
    this.#limit = limit;
    this.#onDrop = onDrop;
  }

  /** Adds or replaces a member, which then counts as the newest. */
  override set(key: TKey, value: TValue): this {
    // An iterator that stands still keeps the map's outgrown tables in memory, so it goes when a member moves.
    if (super.delete(key)) this.#oldest = undefined;
    super.set(key, value);
    if (this.size > this.#limit) this.#dropOldest();
    return this;
  }

  override delete(key: TKey): boolean {
    this.#oldest = undefined;
    return super.delete(key);
  }

  override clear(): void {
    this.#oldest = undefined;
    super.clear();
  }

  /** The value of a key, made if there is none. The key then counts as the newest. */
  getOrCreate(key: TKey, create: (key: TKey) => TValue): TValue {
    const value = this.get(key) ?? create(key);
    this.set(key, value);
    return value;
  }

  #dropOldest(): void {
    this.#oldest ??= this.entries();
    const [key, value] = this.#oldest.next().value as [TKey, TValue];
    super.delete(key);
    this.#onDrop?.(value, key);
  }
}
