export { type RouterOptions, type RunningRouter, startRouter } from './router.ts';
export type { RouterStatus } from './status.ts';
