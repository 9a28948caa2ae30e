import { revalidatePath } from "next/cache";
import { Age } from "./age.js";

export const revalidate = 3600;

async function renderAgain() {
  "use server";
  revalidatePath("/");
}

export default function Page() {
  return (
    <main>
      <h1>One page, two servers</h1>
      <p>
        This page was rendered by <strong>{process.env.SERVER_NAME ?? "the build"}</strong>.
      </p>
      <Age renderedAt={new Date().toISOString()} />
      <form action={renderAgain}>
        <button type="submit">Revalidate</button>
      </form>
      <p>Press the button, and then reload the page on the other server. Both show the same render.</p>
    </main>
  );
}
