// One process can hold several copies of this package: Next.js bundles one for each kind of route, and a hot
// reload evaluates it again. A cache that is kept on `globalThis` is then used through all of them, so neither
// a module's variables nor a plain `instanceof` can be trusted to be the only ones.

/**
 * The one value of this name in the process, which the first copy of the package to ask creates.
 *
 * @param name Ends in a version, such as `"circuits.1"`. Raise it whenever the value changes shape, because
 * another release of the package may be running in the same process.
 */
export function sharedByCopies<TValue extends object>(name: string, create: () => TValue): TValue {
  const realm = globalThis as unknown as Record<symbol, TValue | undefined>;
  const key = Symbol.for(`cairn-cache.${name}`);
  realm[key] ??= create();
  return realm[key];
}

/**
 * Makes `instanceof` accept the instances of every copy of a class. A subclass keeps the ordinary check.
 * Call it right after the class's declaration. A function that accepts such an instance must not read its `#private`
 * members, which only the copy that made it can see.
 */
export function recognizeCopies(type: abstract new (...args: never[]) => object, name: string): void {
  const brand = Symbol.for(`cairn-cache.${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: unknown, instance: unknown): boolean {
      if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, instance);
      return (instance as Record<symbol, unknown> | undefined)?.[brand] === true;
    },
  });
}
