export { type RouterOptions, type RunningRouter, startRouter } from './router.ts';
