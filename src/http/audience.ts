// The more a request says about its user, the more permission it takes to share a response with it. A request has one
// of these levels. A stored response has the highest level that may fill it or be served by it, as its `audience`.
// The numbers are a stored format.

export const ANONYMOUS = 0;
export const WITH_COOKIE = 1;
export const AUTHORIZED = 2;

export function credentialsOf(headers: Headers): number {
  if (headers.has("authorization")) return AUTHORIZED;
  return headers.has("cookie") ? WITH_COOKIE : ANONYMOUS;
}
