import * as timeline from "./timeline.js";

// Text from the Worker only ever goes into `textContent` and `value`.

const LOG_ROWS = 6;
const TIERS = { memory: "memory", cloudflare: "Cache API", origin: "origin", failed: "nobody" };

const $ = (id) => document.getElementById(id);
const make = (tag, className, textContent = "") =>
  Object.assign(document.createElement(tag), { className, textContent });
const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** The selected user, once read. */
let user;
/** Counts the looks at each entry, so that a late answer does not replace a newer one. */
let looks = 0;
let teamLooks = 0;

async function call(path, init) {
  const start = performance.now();
  try {
    const response = await fetch(`/demo/${path}`, { cache: "no-store", ...init });
    const body = await response.json();
    const tier = response.ok ? response.headers.get("x-cache-tier") : "failed";
    const error = response.ok ? "" : `${response.status}: ${body.error}`;
    return {
      body,
      error,
      tier,
      status: response.headers.get("x-cache-status"),
      ms: performance.now() - start,
    };
  } catch {
    return {
      error: "The Worker did not answer. Is it still running?",
      tier: "failed",
      ms: performance.now() - start,
    };
  }
}

const withFlags = (path, ...flags) => `${path}?${[...flags, $("broken").checked ? "broken" : ""].join("&")}`;
const userPath = (...flags) => withFlags(`users/${$("user").value}`, ...flags);

function log(request, { tier, status, ms, error }, result) {
  const row = $("log").insertRow(0);
  row.append(
    make("td", "", request),
    make("td", tier ? `tier ${tier}` : "", TIERS[tier]),
    make("td", status ?? "", status ?? ""),
    make("td", "", `${Math.round(ms)} ms`),
    make("td", error ? "failed" : "", error || result),
  );
  $("log").rows[LOG_ROWS]?.remove();
}

/** Asks what the cache holds for the user, and shows it. Gives the number of loads so far. */
async function look() {
  const turn = ++looks;
  const { body, error } = await call(`entries/${$("user").value}`);
  if (!error && turn === looks) {
    timeline.showEntry(body);
    $("loads").value = body.loads;
    $("loads-unit").textContent = body.loads === 1 ? "load" : "loads";
  }
  return body?.loads;
}

/** Asks what the cache holds for the page of the user's team, and shows what that depends on or why it is gone. */
async function lookAtTeam() {
  const turn = ++teamLooks;
  const { body, error } = user ? await call(`team-entries/${user.team}`) : { body: {} };
  if (error || turn !== teamLooks) return;
  const { className, textContent } = describeTeamEntry(body);
  Object.assign($("team-state"), { className, textContent });
}

function describeTeamEntry({ state, dependsOn, cause }) {
  if (state === "fresh" || state === "stale") {
    return { className: state, textContent: `built from ${dependsOn[0].keys.sort().join(", ")}` };
  }
  if (state !== "invalidated") return { className: "", textContent: "" };
  return {
    className: "failed",
    textContent: `dropped, because ${cause.dependency?.key ?? "the team"} changed`,
  };
}

/** Tiers are filled, and stale entries refreshed, after the response. This looks until that has happened. */
async function follow() {
  for (let tries = 0; tries < 10; tries++) {
    await look();
    if (timeline.draw().state === "fresh") return;
    await pause(200);
  }
}

function show(found) {
  if (found?.name !== user?.name) $("name").value = found?.name ?? "";
  const isOtherTeam = found?.team !== user?.team;
  user = found;
  if (isOtherTeam) {
    $("team-members").value = "";
    lookAtTeam();
  }
  $("tag").textContent = `team:${user?.team ?? "…"}`;
  for (const id of ["save", "invalidate", "read-team"]) $(id).disabled = !user;
}

async function read(...flags) {
  const id = $("user").value;
  const answer = await call(userPath(...flags));
  log(`GET ${id}${flags.length ? ", empty memory" : ""}`, answer, answer.body?.name);
  if (id !== $("user").value) return;
  if (!answer.error) show(answer.body);
  timeline.addEvent(`dot ${answer.tier}`);
  await (answer.error ? look() : follow());
}

async function readTeam() {
  const { team } = user;
  const answer = await call(withFlags(`team-pages/${team}`));
  const members = answer.body?.members?.join(", ") ?? "";
  log(`GET team ${team}`, answer, members);
  if (team === user?.team) $("team-members").value = members;
  await Promise.all([look(), lookAtTeam()]);
}

async function change(request, path, init, result) {
  const answer = await call(path, init);
  log(request, { ...answer, tier: undefined }, result);
  if (!answer.error) timeline.addEvent("flag");
  await Promise.all([look(), lookAtTeam()]);
}

const invalidate = ({ team }) =>
  change(`Invalidate team:${team}`, `teams/${team}`, { method: "DELETE" }, "Dropped everywhere");

async function fire() {
  $("fire").disabled = $("user").disabled = true;
  $("burst-result").value = "";
  const cells = resetBurst();
  if (!user) await read();
  if (user) await invalidate(user);
  const before = await look();

  const { body, error, ms } = await call(withFlags(`stampedes/${$("user").value}`));
  const tiers = error ? cells.map(() => "failed") : body.tiers;
  for (const [at, cell] of cells.entries()) cell.className = tiers[at];
  timeline.addEvent(`dot ${tiers[0]}`);
  const waited = tiers.filter((tier) => tier === "origin").length;
  log(`100 × GET ${$("user").value}`, { ms, error }, `${waited} waited for the origin together`);
  const loads = (await look()) - before;
  if (loads >= 0) $("burst-result").value = plural(loads, "load");
  $("fire").disabled = $("user").disabled = false;
  if (!error) await follow();
}

function resetBurst() {
  const cells = Array.from({ length: 100 }, () => make("i", ""));
  $("burst").replaceChildren(...cells);
  return cells;
}

function animate() {
  const { state, left } = timeline.draw();
  $("state").className = state;
  $("state").textContent = left
    ? `${state} for ${(left / 1000).toFixed(1)} s more`
    : "no entry: the next read loads";
  requestAnimationFrame(animate);
}

$("read").onclick = () => read();
$("read-cold").onclick = () => read("cold");
$("read-team").onclick = readTeam;
$("fire").onclick = fire;
$("invalidate").onclick = () => invalidate(user);
$("edit").onsubmit = (event) => {
  event.preventDefault();
  const body = JSON.stringify({ name: $("name").value, team: user.team });
  change(`PUT ${user.id}`, userPath(), { method: "PUT", body }, "Saved, and dropped everywhere");
};
$("user").onchange = () => {
  timeline.clear();
  show(undefined);
  look();
};

resetBurst();
animate();
look();
