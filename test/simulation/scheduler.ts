import type { Random } from "./random.ts";

const START = Date.UTC(2030, 0, 1);
/** A run this long is a loop, or a timer that is never stopped. */
const MAX_TASKS = 100_000;

/** Something that runs code by a clock of its own. */
export class Host {
  /** How far its clock is ahead of true time. */
  skew = 0;
  /** As on Workers: its clock stands still while it computes, and moves at the next I/O. */
  isFrozen = false;
  /** What `Date.now` gives its code, and the most that it ever gave. */
  clock = 0;
  latestClock = 0;
  /** The true time at which the clock was last moved. */
  wokenAt = 0;
  /** Until then it runs nothing. */
  busyUntil = 0;
  /** How long it has been busy in all. */
  stalled = 0;
  /** Grows when its requests die. Their timers and replies are dropped. */
  life = 0;
}

interface Task {
  /** When it will run, and when it would have if its host were not busy. */
  at: number;
  due: number;
  order: number;
  host: Host | undefined;
  life: number;
  run: (() => void) | undefined;
  /** It goes on from a computation, with no I/O in between. */
  isComputing: boolean;
  /** The period of an interval. */
  every: number;
}

const isBefore = (a: Task, b: Task) => (a.at - b.at || a.due - b.due || a.order - b.order) < 0;

/**
 * Virtual time. It runs one task and then every microtask that follows from it, so all code
 * between two tasks is of one host, whose clock `Date.now` gives and to which new timers belong.
 */
export class Scheduler {
  /** True time, in milliseconds from the start. */
  now = 0;
  #order = 0;
  #running: Host | undefined;
  /** A binary heap. */
  readonly #tasks: Task[] = [];

  readonly #maxTasks: number;

  constructor(maxTasks = MAX_TASKS) {
    this.#maxTasks = maxTasks;
  }

  /** Runs `run` after `ms`, in `host` or else in the world outside. */
  after(ms: number, run: () => void, host?: Host, isComputing = false): Task {
    const due = this.now + Math.max(Math.ceil(ms), 0);
    const task = {
      at: due,
      due,
      order: ++this.#order,
      host,
      life: host?.life ?? 0,
      run,
      isComputing,
      every: 0,
    };
    // A computation goes on ahead of all that came for its host meanwhile.
    if (isComputing) task.due = -1;
    this.#push(task, due);
    return task;
  }

  /** Keeps the host busy for `ms`, without I/O. */
  compute(ms: number, host: Host): Promise<void> {
    host.busyUntil = this.now + ms;
    host.stalled += ms;
    return new Promise((resolve) => this.after(ms, resolve, host, true));
  }

  /** Runs until no task is left. Gives `false` if that never comes. */
  drain(): Promise<boolean> {
    return new Promise((resolve, reject) => {
      let left = this.#maxTasks;
      // A tick that a microtask asks for comes only when no microtask is left.
      const again = () => process.nextTick(step);
      const step = () => {
        try {
          if (left-- && this.#runNext()) Promise.resolve().then(again);
          else resolve(left >= 0);
        } catch (thrown) {
          reject(thrown);
        }
      };
      Promise.resolve().then(again);
    });
  }

  /** Takes over the clock, the timers and chance. Gives the function that hands them back. */
  install(random: Random): () => void {
    const timer = (run: (...args: unknown[]) => void, ms = 0, ...args: unknown[]) =>
      this.after(ms, args.length ? () => run(...args) : run, this.#running);
    const cancel = (task?: Task) => {
      if (task) task.run = undefined;
    };
    let ids = 0;
    const fakes: [object, object][] = [
      [Date, { now: () => this.#running?.clock ?? START + this.now }],
      [Math, { random: () => random.next() }],
      [crypto, { randomUUID: () => `${++ids}.` }],
      // Stack traces of the many errors would take most of the time.
      [Error, { stackTraceLimit: 0 }],
      [
        globalThis,
        {
          setTimeout: timer,
          clearTimeout: cancel,
          setInterval: (...args: Parameters<typeof timer>) =>
            Object.assign(timer(...args), { every: Math.ceil(args[1] || 1) }),
          clearInterval: cancel,
        },
      ],
    ];
    const originals = fakes.map(([target, members]): [object, object] => [
      target,
      Object.fromEntries(Object.keys(members).map((name) => [name, Reflect.get(target, name)])),
    ]);
    for (const [target, members] of fakes) Object.assign(target, members);
    return () => {
      for (const [target, members] of originals) Object.assign(target, members);
    };
  }

  #runNext(): boolean {
    this.#running = undefined;
    for (let task = this.#pop(); task; task = this.#pop()) {
      const { host, run } = task;
      if (!run || (host && host.life !== task.life)) continue;
      this.now = task.at;
      if (host && host.busyUntil > this.now) {
        this.#push(task, host.busyUntil);
        continue;
      }
      if (host && !(host.isFrozen && task.isComputing)) {
        host.wokenAt = this.now;
        host.clock = START + this.now + host.skew;
        host.latestClock = Math.max(host.latestClock, host.clock);
      }
      if (task.every) {
        task.due = this.now + task.every;
        this.#push(task, task.due);
      }
      this.#running = host;
      run();
      return true;
    }
    return false;
  }

  #push(task: Task, time: number): void {
    const tasks = this.#tasks;
    task.at = time;
    let at = tasks.length;
    for (; at && isBefore(task, tasks[(at - 1) >> 1] as Task); at = (at - 1) >> 1) {
      tasks[at] = tasks[(at - 1) >> 1] as Task;
    }
    tasks[at] = task;
  }

  #pop(): Task | undefined {
    const tasks = this.#tasks;
    const first = tasks[0];
    const last = tasks.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < tasks.length; child = 2 * at + 1) {
      if (child + 1 < tasks.length && isBefore(tasks[child + 1] as Task, tasks[child] as Task)) child++;
      if (!isBefore(tasks[child] as Task, last)) break;
      tasks[at] = tasks[child] as Task;
      at = child;
    }
    tasks[at] = last;
    return first;
  }
}
