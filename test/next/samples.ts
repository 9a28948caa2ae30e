// One value of each kind that Next.js gives its handlers. test/fixtures/next-v1 holds these as they were stored.

export const PAGE = {
  kind: "APP_PAGE",
  html: "<p>tea ☕</p>",
  rscData: Buffer.from("0:tea"),
  segmentData: new Map([["/_tree", Buffer.from("0:tree")]]),
  headers: { "x-next-cache-tags": "_N_T_/tea,drinks" },
  status: 200,
};
export const ROUTE = {
  kind: "APP_ROUTE",
  body: Buffer.from([0, 255]),
  headers: { "set-cookie": ["a", "b"] },
  status: 200,
};
export const PAGES_PAGE = { kind: "PAGES", html: "<p>tea</p>", pageData: { pageProps: { price: 3 } } };
export const IMAGE = {
  kind: "IMAGE",
  buffer: Buffer.from([137, 80]),
  etag: "e",
  extension: "png",
  revalidate: 3600,
};
export const DATA = {
  kind: "FETCH",
  data: { body: "dGVh", headers: {}, status: 200, url: "" },
  revalidate: 3600,
};

/** By key: the kind that a `get` names, and the value. */
export const SAMPLES = {
  "/page": ["APP_PAGE", PAGE],
  "/route": ["APP_ROUTE", ROUTE],
  "/pages": ["PAGES", PAGES_PAGE],
  "/gone": ["PAGES", null],
  image: ["IMAGE", IMAGE],
  data: ["FETCH", DATA],
};

/** The result of a function with `"use cache"` that is called now. */
export const resultOf = (text, more = {}) => ({
  value: new Response(text).body,
  tags: ["drinks"],
  timestamp: performance.timeOrigin + performance.now(),
  stale: 300,
  revalidate: 3600,
  expire: 86_400,
  ...more,
});

export const textOf = async (entry) => entry && new Response(entry.value).text();
