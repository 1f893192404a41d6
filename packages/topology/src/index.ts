export { describeChanges } from './changes.ts';
export { engineSettings } from './engine-settings.ts';
export { formatPath, NotInTopologyError, TopologyError, type TopologyProblem } from './error.ts';
export { type Link, linkSchema } from './link.ts';
export {
  formatUdpEndpoint,
  listenAddresses,
  type MapServerSettings,
  parseUdpEndpoint,
  splitHostAndPort,
  type UdpEndpoint,
} from './map-server.ts';
export {
  patchLink,
  patchSite,
  putSite,
  remainsOf,
  removeSite,
  restoreSite,
  type SiteRemains,
} from './patch.ts';
export { protectedPlanes } from './protection.ts';
export type { NamedRloc, Rloc } from './rloc.ts';
export { changedSites, routerSite } from './router-site.ts';
export { schemaAt } from './schema-walk.ts';
export { Secret } from './secret.ts';
export { type Site, siteSchema } from './site.ts';
export { Topology, type TopologyDocument, type TopologyView, topologyJsonSchema } from './topology.ts';
export { instancesOf } from './trunks.ts';
export { validate } from './validate.ts';
export { redactedView } from './view.ts';
export { warningsOf } from './warnings.ts';
