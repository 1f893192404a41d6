import type { Address } from '@underpass/codecs';
import type { MappingRecord } from '@underpass/codecs/lisp-control';
import type { PlaneName, Tunnel, TunnelOptions } from '@underpass/dataplane';
import type { Environment } from '../environment.ts';
import type { KnownSite } from '../known-sites.ts';
import type { MapServers } from '../map-server-access.ts';
import type { RouterSite } from '../site.ts';
import type { ProbeResult } from './liveness.ts';

/** How an ITR sends probes through its tunnels. */
export interface PathProbing {
  /** Sends a probe through a tunnel that carries no traffic, and calls `done` once, later. */
  readonly send: (tunnel: Tunnel, done: (result: ProbeResult) => void) => void;
  /** Whether the first packets to a peer wait for the results, if there is an outer protocol to fall back to. */
  readonly holdsPackets: boolean;
  /** Whether the site's traffic could take this plane. Unless given, any plane is probed. */
  readonly canCarry?: (plane: PlaneName) => boolean;
}

export interface ItrOptions {
  readonly site: RouterSite;
  readonly environment: Environment;
  /** Without one, only `mappings` are known. */
  readonly mapServer?: MapServers;
  /** These hold whatever a map-server says. */
  readonly mappings?: readonly MappingRecord[];
  /** These stand in for what the map-cache lacks while no map-server answers. */
  readonly fallbackMappings?: readonly MappingRecord[];
  /** Their planes count for locators that name none. */
  readonly knownSites?: readonly KnownSite[];
  /** Subscribes to each mapping (RFC 9437). Give a restarted router the same name, and replicas their own. */
  readonly subscribeAs?: string;
  /** Where answers should come. 4342 unless given. */
  readonly port?: number;
  /** What the underlay decides about a tunnel. */
  readonly underlay?: (
    destination: Address,
    plane: PlaneName,
    source: Address,
  ) => Pick<TunnelOptions, 'mtu' | 'port' | 'sourcePorts' | 'gte'>;
  /** Without it, only RLOC-probes are sent, and traffic never falls back to another plane. */
  readonly pathProbing?: PathProbing;
  /** Packets that were told to wait may now get another answer. Route them before any newer packet. */
  readonly onNews?: () => void;
  /** The most entries in the map-cache. */
  readonly capacity?: number;
}

export class ItrCounters {
  hits = 0;
  misses = 0;
  requests = 0;
  /** Mappings that the map-server pushed to a subscription. */
  publications = 0;
  /** Solicit-Map-Requests for a cached prefix. */
  solicitations = 0;
  /** Answers with a wrong nonce, signature or prefix. */
  refusedAnswers = 0;
  rlocProbes = 0;
  pathProbes = 0;
  echoedNonces = 0;
  /** Packets that did not take the first common plane, by why they could not. */
  readonly fallThroughs = new Map<string, number>();
}

/** What the parts of one ITR share. */
export interface ItrContext {
  readonly options: ItrOptions;
  readonly environment: Environment;
  readonly port: number;
  readonly counters: ItrCounters;
  site: RouterSite;
  /** Rises when the site or the health of any path changes, which voids every choice made before. */
  generation: number;
  /** Rises when `underlay` may give other answers. Each path asks it again when it is next used. */
  underlayGeneration: number;
}
