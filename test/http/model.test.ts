// Interleaves requests, renders and changes at random, and checks that no request is shown a name that had been
// replaced before it was sent. HTTP_SEEDS=1000 runs more histories than the default.
import { describe, expect, it } from "vitest";
import { people } from "./people.ts";
import { randomPicker } from "./random.ts";
import { cc, FLEETS, gate, pass, stage, useClock } from "./stage.ts";

useClock();

const SEEDS = Number(process.env.HTTP_SEEDS ?? 25);
const STEPS = 80;
const POLICIES = [
  "max-age=10",
  "max-age=10, stale-while-revalidate=20",
  "max-age=10, stale-if-error=100",
  "max-age=10, must-revalidate",
  "no-cache",
];

const nextTurn = () => new Promise((resolve) => setImmediate(resolve));

/** Runs one history. A user's name is a number that only grows. It gives how many requests needed no new body. */
async function run(newIsolate, isolateCount, seed) {
  const pick = randomPicker(seed);
  const database = { 1: 0, 2: 0 };
  /** The names whose removal from the cache has ended. */
  const announced = { ...database };
  const policy = pick(...POLICIES);
  const swr = pick("background", "blocking");
  const pausedRenders = [];
  let renders = 0;

  function pause() {
    const { open, opened } = gate();
    pausedRenders.push(open);
    return opened;
  }

  async function render(request, nameOf) {
    const id = request.headers.get("x-id");
    const outcome = pick("page", "page", "page", "error", "private");
    // A 304 is decided without the cache, so that only the old record can drop the renewed page.
    const etag = `"${database[id]}"`;
    const headers = { ...cc(outcome === "private" ? "private" : policy), vary: "x-id", etag };
    const isUnchanged = request.headers.get("if-none-match") === etag;
    const name = await nameOf(isUnchanged ? "other" : id);
    await pause();
    if (outcome === "error") return new Response(null, { status: 503 });
    if (isUnchanged) return new Response(null, { status: 304, headers });
    renders++;
    return new Response(`${name}`, { headers: { ...headers, etag: `"${name}"` } });
  }

  const isolates = Array.from({ length: isolateCount }, () => {
    const isolate = newIsolate();
    const users = people(database, isolate);
    const options = { ...isolate, swr, dependsOn: users.cache, loadTimeout: "1h" };
    return { ...users, ...stage((request) => render(request, users.nameOf), options) };
  });

  const answers = [];
  const requests = [];
  async function ask({ send }, id) {
    const oldestAllowed = announced[id];
    const response = await send("/", { "x-id": id });
    if (response.ok) answers.push({ name: Number(await response.text()), oldestAllowed });
  }
  async function rename(isolate, id) {
    const name = database[id] + 1;
    await isolate.rename(id, name);
    announced[id] = name;
  }
  const resumeRender = () => pausedRenders.splice(pick(0, 0, -1), 1)[0]?.();

  for (let step = 0; step < STEPS; step++) {
    const [isolate, id] = [pick(...isolates), pick("1", "2")];
    const action = pick("ask", "ask", "ask", "resume", "resume", "resume", "rename", "expire", "wait");
    if (action === "ask") requests.push(ask(isolate, id));
    if (action === "resume") resumeRender();
    if (action === "rename") await rename(isolate, id);
    if (action === "expire") await isolate.build().expire({ path: "/" });
    if (action === "wait") pass(pick(4, 11));
    await nextTurn();
  }
  let isOver = false;
  const ending = Promise.all(requests)
    .then(() => Promise.all(isolates.map(({ ctx }) => ctx.drain())))
    .finally(() => {
      isOver = true;
    });
  while (!isOver) {
    resumeRender();
    await nextTurn();
  }
  await ending;

  const outdated = answers.filter(({ name, oldestAllowed }) => !(name >= oldestAllowed));
  expect(outdated, `seed ${seed}, ${policy}, swr ${swr}`).toEqual([]);
  return answers.length - renders;
}

describe.each([
  ["memory alone", 1],
  ["a coordinator", 2],
])("pages under dependsOn, with %s", (setUp, isolateCount) => {
  it("never show a name that was replaced before the request", {
    timeout: 60_000 + SEEDS * 1000,
  }, async () => {
    let rendersSaved = 0;
    for (let seed = 1; seed <= SEEDS; seed++) rendersSaved += await run(FLEETS[setUp](), isolateCount, seed);
    expect(rendersSaved).toBeGreaterThan(SEEDS);
  });
});
