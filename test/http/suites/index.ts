// The behaviour that every runtime must show. A test file imports this, and so declares these tests.
import "./bodies.ts";
import "./dependencies.ts";
import "./expire.ts";
import "./freshness.ts";
import "./hono.ts";
import "./invalidation.ts";
import "./sharing.ts";
import "./validation.ts";
import "./variants.ts";
import { useClock } from "../stage.ts";

useClock();
