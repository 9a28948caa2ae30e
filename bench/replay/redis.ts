// A stand-in for a Redis server, because a real one expires keys by the real clock. The clients are real down to the
// point where they would write to a socket.
import { type Command, Redis } from "ioredis";

/** The way between one isolate and a backend. */
export interface Link {
  /** One request. `work` runs when it reaches the backend, and its result comes back after as long again. */
  request<TReply>(work: () => TReply): Promise<TReply>;
  /** A message that the backend sends unasked. It is not counted as a request. */
  push(deliver: () => void): void;
}

type Subscriber = (channel: string, message: Buffer) => void;

/** The commands that the libraries send, and no others. */
export class RedisStandIn {
  readonly #entries = new Map<string, { text: string; expiresAt: number }>();
  readonly #channels = new Map<string, Set<Subscriber>>();

  run({ name, args }: Command, subscriber: Subscriber): unknown {
    const words = args.map(String);
    const [key = "", text = "", unit = "", time] = words;
    switch (name) {
      case "get":
        return this.#get(key);
      case "mget":
        return words.map((each) => this.#get(each));
      case "set":
        if (unit !== "PX" && unit !== "PXAT") throw new Error("The Redis stand-in needs PX or PXAT with SET");
        this.#entries.set(key, { text, expiresAt: Number(time) + (unit === "PX" ? Date.now() : 0) });
        return "OK";
      case "del":
      case "unlink":
        return words.filter((each) => this.#entries.delete(each)).length;
      case "subscribe":
        this.#channels.set(key, (this.#channels.get(key) ?? new Set()).add(subscriber));
        return 1;
      case "publish":
        for (const each of this.#channels.get(key) ?? []) each(key, Buffer.from(args[1] as Buffer));
        return this.#channels.get(key)?.size ?? 0;
      default:
        throw new Error(`The Redis stand-in does not know ${name}`);
    }
  }

  #get(key: string): string | null {
    const entry = this.#entries.get(key);
    return entry && Date.now() < entry.expiresAt ? entry.text : null;
  }
}

/** An ioredis client whose commands go over a link to the stand-in. It never opens a socket. */
export class LinkedRedis extends Redis {
  readonly #server: RedisStandIn;
  readonly #link: Link;

  constructor(server: RedisStandIn, link: Link) {
    super({ lazyConnect: true });
    this.#server = server;
    this.#link = link;
  }

  override connect(): Promise<void> {
    throw new Error("A client in the replay must not connect");
  }

  override duplicate(): LinkedRedis {
    return new LinkedRedis(this.#server, this.#link);
  }

  override sendCommand(command: Command): Promise<unknown> {
    const subscriber: Subscriber = (channel, message) =>
      this.#link.push(() => this.emit("messageBuffer", Buffer.from(channel), message));
    this.#link.request(() => this.#server.run(command, subscriber)).then(command.resolve);
    return command.promise;
  }
}
