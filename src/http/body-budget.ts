import { sharedByCopies } from "../contract/copies.ts";

/** How many bytes all bodies that are being collected may hold together. A Worker has 128 MB, and storing copies them. */
const BUDGET = 16 * 2 ** 20;
/** Workers can end a request without running any more of its code, so a share that is this old is taken back. */
const LONGEST_HOLD = 60_000;

const budget = sharedByCopies("http-body-budget.1", () => ({ used: 0, shares: new Set<BudgetShare>() }));

/** One body's part of the memory that the whole process may spend on collecting bodies. */
export class BudgetShare {
  bytes = 0;
  readonly expiresAt = Date.now() + LONGEST_HOLD;

  /** Asks for more bytes. A body that is alone always gets them, so that a large `maxBodySize` still works. */
  grow(bytes: number): boolean {
    const fits = () => budget.used + bytes <= BUDGET;
    if (!fits()) {
      const now = Date.now();
      for (const share of budget.shares) if (share !== this && share.expiresAt < now) share.release();
      const isAlone = budget.used === this.bytes;
      if (!fits() && !isAlone) return false;
    }
    budget.shares.add(this);
    budget.used += bytes;
    this.bytes += bytes;
    return true;
  }

  release(): void {
    budget.shares.delete(this);
    budget.used -= this.bytes;
    this.bytes = 0;
  }
}
