/** Unix time. Deadlines are stored in it, so that they outlive the process; no timer is set for any. */
export const nowSeconds = (): number => Date.now() / 1000;
