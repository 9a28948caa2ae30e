import { cachedValue } from "../../data.js";

export default async function Page() {
  const value = cachedValue("joined");
  process.stdout.write("the page has called the function\n");
  return <output>{await value}</output>;
}
