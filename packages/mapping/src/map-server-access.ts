import {
  AlgorithmId,
  encodeEncapsulatedRequest,
  type MapRequest,
  type SigningKey,
} from '@underpass/codecs/lisp-control';
import type { Dialect } from './dialect.ts';
import type { Endpoint, Environment } from './environment.ts';
import { controlSource, type RouterSite } from './site.ts';

const MANNERS = {
  'hmac-sha-256': { algorithmId: AlgorithmId.hmacSha256, length: 32 },
  'hmac-sha-256-128': { algorithmId: AlgorithmId.hmacSha256, length: 16 },
  'hmac-sha-1': { algorithmId: AlgorithmId.hmacSha1, length: 20 },
} as const;

export type Algorithm = keyof typeof MANNERS;

/** Each field is read when it is needed, so a getter can change it. */
export interface MapServerAccess {
  readonly endpoint: Endpoint;
  /** The site's key. */
  readonly key: Uint8Array;
  readonly algorithm?: Algorithm;
  /** Unix time in milliseconds. Nonces are drawn from it, so that they go on rising after a restart. */
  readonly wallClock: () => number;
  /** Whether it can read the Multiple Data-Planes LCAF. Unless given, it must show itself to be Underpass's. */
  readonly multipleDataPlanes?: boolean | undefined;
  /** How long it keeps a registration. Three minutes unless given. */
  readonly timeoutMs?: number;
  /** The TTL of the records that are registered. */
  readonly ttlMinutes?: number;
  /** It is the testbed's own, and keeps its state in the broker. So it needs no watching and no long pauses. */
  readonly onBroker?: boolean;
}

/** One map-server or several. They must all have the same settings but for their `endpoint`. */
export type MapServers = MapServerAccess | readonly MapServerAccess[] | undefined;

export const serversOf = (servers: MapServers): MapServerAccess[] => [servers ?? []].flat();

export function signingKey(secret: Uint8Array, algorithm: Algorithm = 'hmac-sha-256'): SigningKey {
  return { secret, ...MANNERS[algorithm] };
}

export function dialectFor({ onBroker, multipleDataPlanes }: MapServerAccess, isUnderpass: boolean): Dialect {
  if (onBroker || (isUnderpass && multipleDataPlanes !== false)) return 'underpass';
  return multipleDataPlanes ? 'data-planes' : 'plain';
}

/** One end of a site's talk with its map-server. */
export interface ServerLink {
  readonly environment: Environment;
  readonly site: RouterSite;
  /** Where answers should come. */
  readonly port: number;
}

export function sendToServer(
  { environment, site, port }: ServerLink,
  { endpoint }: MapServerAccess,
  bytes: Uint8Array,
): void {
  environment.send({ from: { address: controlSource(site, endpoint.address), port }, to: endpoint, bytes });
}

/** With no source EID, the ITR-RLOCs name the site. An EID might belong to another site inside it. */
export function askServer(
  link: ServerLink,
  server: MapServerAccess,
  request: Omit<MapRequest, 'type' | 'itrRlocs'>,
  planes?: number,
): void {
  const first = controlSource(link.site, server.endpoint.address);
  const others = link.site.rlocs.map(({ address }) => address).filter((address) => address !== first);
  const itrRlocs = [first, ...others].map((address) => ({ address, planes }));
  sendToServer(
    link,
    server,
    encodeEncapsulatedRequest({ type: 'map-request', itrRlocs, ...request }, link.port),
  );
}
