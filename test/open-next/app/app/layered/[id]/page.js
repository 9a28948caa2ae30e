import { load } from "../../../origin.js";

export const revalidate = 3600;
export const generateStaticParams = () => [{ id: "built-layered" }];

// The usual page: both it and the response that it is made of are cached.
export default async function Page({ params }) {
  return <output>{await load((await params).id)}</output>;
}
