"use client";

import { useEffect, useState } from "react";

/** Counts in the browser, because the page around it is cached. */
export function Age({ renderedAt }) {
  const [seconds, setSeconds] = useState();
  useEffect(() => {
    const update = () => setSeconds(Math.max(0, Math.floor((Date.now() - Date.parse(renderedAt)) / 1000)));
    update();
    const timer = setInterval(update, 1000);
    return () => clearInterval(timer);
  }, [renderedAt]);

  return (
    <p>
      It is <time dateTime={renderedAt}>{seconds ?? "…"} s</time> old.
    </p>
  );
}
