export { Problem } from './http/problem.ts';
export { type ReadinessCheck, Shell, type ShellOptions } from './http/shell.ts';
export { type Log, messageOf } from './log.ts';
export type { DropCounter, Labels, MetricDefinition, MetricReader, Metrics } from './metrics.ts';
export { Reloader, type ReloadOutcome } from './reloader.ts';
export { stopSignal, untilAborted } from './shutdown.ts';
export { type Samples, SiteMetrics } from './site-metrics.ts';
export { openBucket } from './testbed/bucket.ts';
export type { FleetStatus, ServiceStatus } from './testbed/fleet.ts';
export type { ChangeHook } from './testbed/live-topology.ts';
export type { Replica, Role } from './testbed/roles.ts';
export {
  type RunningService,
  type ServiceContext,
  type ServiceOptions,
  type StartService,
  startService,
} from './testbed/service.ts';
export { claimBroker } from './testbed/sole-use.ts';
