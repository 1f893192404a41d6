export { Problem } from './http/problem.ts';
export { type ReadinessCheck, Shell, type ShellOptions, type Subject } from './http/shell.ts';
export { type Log, messageOf } from './log.ts';
export type { DropCounter, Labels, MetricDefinition, MetricReader, Metrics } from './metrics.ts';
export { Reloader, type ReloadOutcome } from './reloader.ts';
export { stopSignal, untilAborted } from './shutdown.ts';
export { type Samples, SiteMetrics } from './site-metrics.ts';
