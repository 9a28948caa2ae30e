import { readOrigin } from "../../origin.js";

export const getStaticPaths = () => ({ paths: [{ params: { id: "built-legacy" } }], fallback: "blocking" });

export async function getStaticProps({ params }) {
  const value = await readOrigin(params.id);
  return params.id.startsWith("gone")
    ? { notFound: true, revalidate: 3600 }
    : { props: { value }, revalidate: 3600 };
}

export default function Page({ value }) {
  return <output>{value}</output>;
}
