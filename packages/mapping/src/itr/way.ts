import type { Address } from '@underpass/codecs';
import type { Eid } from '@underpass/codecs/lisp-control';
import { type DropReason, PLANES, type Plane, type Tunnel } from '@underpass/dataplane';
import { acceptedPlanes } from '../negotiation.ts';
import type { ItrContext } from './context.ts';
import { PROBE_CONNECTION } from './path.ts';
import type { Peer } from './peer.ts';
import type { RlocProber } from './rloc-prober.ts';

/** One plane to one of a peer's locators, for whoever watches the peer. */
export interface Way {
  readonly plane: Plane;
  readonly locator: Address;
  /** It carries no traffic. */
  readonly tunnel: Tunnel;
  /** Sends an RLOC-probe, and returns whether the one before it was answered. */
  probeLocator(): boolean;
}

/** By plane, and within a plane by priority. */
export function waysOf(peer: Peer, eid: Eid, context: ItrContext, prober: RlocProber): Way[] | DropReason {
  const { planes } = context.site.settings;
  const { lanes } = peer.selector(eid.instance, undefined);
  if (lanes.length === 0)
    return acceptedPlanes(planes, peer.locators).length > 0 ? 'no-locator' : 'no-common-plane';
  return lanes
    .toSorted((a, b) => planes.indexOf(a.plane) - planes.indexOf(b.plane) || a.priority - b.priority)
    .map((lane) => ({
      plane: PLANES[lane.plane],
      locator: lane.path.destination,
      get tunnel() {
        return lane.open(PROBE_CONNECTION);
      },
      probeLocator() {
        const { path } = lane;
        const wasAnswered = Number.isFinite(path.probedAt) && path.unansweredProbes === 0;
        if (!path.isPrefix) prober.probe(path, context.environment.now());
        return wasAnswered;
      },
    }));
}
