/** A stream that is fed a copy of what a route writes to Node's response, for as long as the cache reads it. */
export class BodyCopy {
  readonly stream: ReadableStream<Uint8Array>;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;

  constructor() {
    this.stream = new ReadableStream({
      start: (controller) => {
        this.#controller = controller;
      },
      cancel: () => {
        this.#controller = undefined;
      },
    });
  }

  /** False once the body is over, or the cache has lost interest in it. */
  get isWanted(): boolean {
    return !!this.#controller;
  }

  add(bytes: Uint8Array): void {
    this.#controller?.enqueue(bytes);
  }

  end(): void {
    this.#controller?.close();
    this.#controller = undefined;
  }

  breakOff(): void {
    this.#controller?.error(new Error("The connection closed before the response ended"));
    this.#controller = undefined;
  }
}
