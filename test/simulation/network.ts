import { type Exchange, isWrite, type Reply } from "../../src/fleet/history.ts";
import { Host } from "./scheduler.ts";
import type { World } from "./world.ts";

export type Route = "coordinator" | "tiers" | "relays";

/** A route that is cut until some true time. Requests on it are refused at once, or vanish. */
export type Cut = { until: number; isSilent: boolean };

/** An isolate or a relay. */
export class Sender extends Host {
  readonly world: World;
  readonly name: string;
  readonly cuts: Partial<Record<Route, Cut>> = {};

  constructor(world: World, name: string) {
    super();
    this.world = world;
    this.name = name;
  }
}

const REFUSED = new Error("The backend is out of reach");

/**
 * Carries a request to a backend, where `serve` runs, and carries back what that gives to `respond`. An `Error` is
 * a refusal. The promise settles in the sender, or never.
 */
export function carry<TReply>(
  sender: Sender,
  route: Route,
  serve: (respond: (reply: TReply | Error) => void) => void,
): Promise<TReply> {
  const { world, life } = sender;
  const { scheduler, random, scenario } = world;
  const { promise, resolve, reject } = Promise.withResolvers<TReply>();
  const usualWeather = route === "tiers" ? scenario.tierWeather : scenario.coordinatorWeather;
  const weather = world.isCalm ? undefined : usualWeather;
  const longDelay = () => random.upTo(random.pick([100, 1000, 2 * scenario.namespace.storeTimeout]));
  const delay = () => {
    if (!random.chance(weather?.slow ?? 0)) return random.upTo(scenario.latency);
    world.count("request delayed");
    return longDelay();
  };
  const cut = () => (scheduler.now < (sender.cuts[route]?.until ?? 0) ? sender.cuts[route] : undefined);
  const befalls = (fault: "request refused" | "request lost" | "request repeated" | "reply lost") => {
    world.count(fault);
    world.log?.(sender.name, `${route}: ${fault}`);
  };
  const deliver = (reply: TReply | Error) => {
    if (sender.life !== life) return;
    scheduler.after(delay(), () => (reply instanceof Error ? reject(reply) : resolve(reply)), sender);
  };
  const respond = (reply: TReply | Error) => {
    if (!cut() && !random.chance(weather?.loseReply ?? 0)) return deliver(reply);
    befalls("reply lost");
    // The connection may be reset, so that the sender hears of a failure though the work was done.
    if (random.chance(0.5)) deliver(REFUSED);
  };

  if (cut() ? cut()?.isSilent : random.chance(weather?.lose ?? 0)) {
    befalls("request lost");
  } else if (cut() || random.chance(weather?.refuse ?? 0)) {
    befalls("request refused");
    deliver(REFUSED);
  } else {
    scheduler.after(delay(), () => serve(respond));
    if (random.chance(weather?.repeat ?? 0)) {
      befalls("request repeated");
      scheduler.after(longDelay(), () => serve(() => {}));
    }
  }
  return promise;
}

/** One exchange with the model of the coordinator. */
export function exchangeWithCoordinator(sender: Sender, history: string, request: Exchange): Promise<Reply> {
  const { world } = sender;
  return carry<Reply>(sender, "coordinator", (respond) => {
    if (isWrite(request) && world.scheduler.now < world.fullUntil) {
      world.count("write refused by a full coordinator");
      return respond(REFUSED);
    }
    const reply = world.histories.exchange(history, request, world.scheduler.now);
    if (!request.maxDelta && (reply.delta?.length ?? 0) > world.scenario.maxDelta) reply.delta = undefined;
    if (history === ".user") world.epoch = reply.epoch;
    world.log?.(
      "coordinator",
      `${sender.name} ${history} ${JSON.stringify(request)} -> ${JSON.stringify(reply)}`,
    );
    respond(reply);
  });
}
