export {
  DIALECTS,
  type Dialect,
  dialectShownBy,
  isUnderpass,
  type Spelling,
  translate,
  underpassIdentity,
  visiblePlanes,
  withDeclaredPlanes,
} from './dialect.ts';
export {
  type Datagram,
  type Endpoint,
  type Environment,
  readControl,
  TICK_MS,
} from './environment.ts';
export { Etr, type EtrOptions, type MapServerState } from './etr/etr.ts';
export type { ItrOptions, PathProbing } from './itr/context.ts';
export { HoldBudget, HoldQueue } from './itr/hold-queue.ts';
export { Itr, type PathState, type RouteOptions } from './itr/itr.ts';
export { Liveness, type LivenessState, type ProbeResult } from './itr/liveness.ts';
export type { PeerMonitor } from './itr/peer-monitor.ts';
export type { FallThrough, RouteTrace } from './itr/selector.ts';
export { declaredPlanes, type KnownSite, knownSite } from './known-sites.ts';
export { isForThisLink } from './link-scope.ts';
export { LocatorOwners } from './locator-owners.ts';
export { type MapServerAccess, signingKey } from './map-server-access.ts';
export { type InstancePrefix, PrefixTrie } from './prefix-trie.ts';
export { type PathPreview, previewPath } from './preview.ts';
export { samplePacket } from './sample-packet.ts';
export { decodeSignalReport, encodeSignalReport, type SignalReport } from './signals.ts';
export { type RouterSite, recordsOf } from './site.ts';
