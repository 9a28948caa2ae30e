// Runs the built app as two servers on one Redis, until Ctrl+C. Without REDIS_URL it starts a Redis too.
import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";

const { PORT_A = "3001", PORT_B = "3002", REDIS_PORT = "6390", REDIS_URL } = process.env;
const next = fileURLToPath(import.meta.resolve("next/dist/bin/next"));

const children = [];
process.on("exit", () => {
  for (const child of children) child.kill();
});
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());

function start(name, command, args, env) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, stdio: "inherit" });
  children.push(child);
  const fail = (why) => {
    console.error(`${name} ${why}`);
    process.exit(1);
  };
  child.on("error", ({ message }) => fail(`did not start (${message}). Install it, or set REDIS_URL.`));
  child.on("exit", () => fail("has ended."));
}

if (!REDIS_URL) {
  const args = ["--bind", "127.0.0.1", "--port", REDIS_PORT, "--save", "", "--loglevel", "warning"];
  start("redis-server", "redis-server", args);
}
for (const [name, port] of Object.entries({ "server A": PORT_A, "server B": PORT_B })) {
  const env = { SERVER_NAME: name, REDIS_URL: REDIS_URL ?? `redis://127.0.0.1:${REDIS_PORT}` };
  start(name, process.execPath, [next, "start", "--hostname", "127.0.0.1", "--port", port], env);
}
