import type { Address } from '@underpass/codecs';
import type { DropReason, PlaneName, Tunnel } from '@underpass/dataplane';
import type { Liveness } from './liveness.ts';
import { PROBE_CONNECTION } from './path.ts';
import type { PathProber } from './path-prober.ts';
import type { Peer } from './peer.ts';
import type { RlocProber } from './rloc-prober.ts';

/** Lets a router keep a peer probed while it has no traffic, and read the same results that routing goes by. */
export interface PeerMonitor {
  readonly liveness: Liveness;
  /** Those of its locators that this site could send to. */
  readonly locators: readonly Address[];
  /** The plane that traffic would take if everything worked. */
  readonly preferredPlane: PlaneName;
  /** When it last answered an RLOC-probe. */
  readonly repliedAt: number;
  /** The probes' own tunnel, on the plane and locator that traffic would take now. */
  tunnel(): Tunnel;
  /** Starts a round of probes. After a missed round, RLOC-probes also ask whether its control plane is there. */
  probe(now: number, everyHop: boolean): void;
}

/** Returns a drop reason if no tunnel to the peer can be made. */
export function monitorOf(
  peer: Peer,
  instance: number,
  pathProber: PathProber,
  rlocProber: RlocProber,
): PeerMonitor | DropReason {
  const selector = () => peer.selector(instance, undefined);
  const [best] = pathProber.hopsOf(peer);
  if (!best) return selector().hops.length > 0 ? 'no-common-plane' : selector().whyNoHop;
  const paths = [...peer.paths].filter(({ isPrefix }) => !isPrefix);
  return {
    liveness: peer.liveness,
    locators: paths.map(({ destination }) => destination),
    preferredPlane: best.plane,
    repliedAt: Math.max(...paths.map(({ repliedAt }) => repliedAt)),
    tunnel: () =>
      (pathProber.hopsOf(peer).find((hop) => selector().isWorking(hop)) ?? best).open(PROBE_CONNECTION),
    probe(now, everyHop) {
      pathProber.probe(peer, now, everyHop);
      if (peer.liveness.misses > 0) rlocProber.probe(peer, now);
    },
  };
}
