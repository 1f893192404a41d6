export { isConflict, openBucket } from './bucket.ts';
export type { FleetStatus, ServiceStatus } from './fleet.ts';
export type { ChangeHook } from './live-topology.ts';
export type { Replica, Role } from './roles.ts';
export {
  type RunningService,
  type ServiceContext,
  type ServiceOptions,
  type StartService,
  startService,
} from './service.ts';
export { claimBroker } from './sole-use.ts';
export { samplePackets, WARM_UP_MS, warmUpStage, warmUpTopology } from './warm-up.ts';
