import { get } from "node:http";
import { text } from "node:stream/consumers";

/** Asks the test's origin without `fetch`, so that Next.js knows nothing of the call. */
export async function readOrigin(id) {
  const response = await new Promise((resolve, reject) => {
    get(`${process.env.ORIGIN}/${id}`, resolve).on("error", reject);
  });
  const value = await text(response);
  if (response.statusCode !== 200) throw new Error(`The origin answered ${response.statusCode}`);
  return value;
}
