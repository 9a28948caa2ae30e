// The example Worker, with a clock that page.browser.ts controls.

import example from "../../examples/worker/index.ts";

export * from "../../examples/worker/index.ts";

let stage = {};

const trueNow = Date.now;
Date.now = () => stage.now ?? trueNow();

export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    if (pathname === "/stage") {
      stage = { ...stage, ...(await request.json()) };
      return Response.json(stage);
    }
    return example.fetch(request, env, ctx);
  },
};
