import { readOrigin } from "../../origin.js";

export const getStaticPaths = () => ({ paths: [], fallback: true });
export const getStaticProps = async ({ params }) => ({ props: { value: await readOrigin(params.id) } });

export default function Page({ value = "loading" }) {
  return <output>{value}</output>;
}
