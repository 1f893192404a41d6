import type { Address, Prefix } from '@underpass/codecs';
import { capabilitiesOf, type PlaneName } from '@underpass/dataplane';
import type { InstancePrefix } from './prefix-trie.ts';
import { usesPrefix } from './site.ts';

/** What a topology file says of another site. Where it really is, is the map-server's to say. */
export interface KnownSite {
  readonly eids: readonly InstancePrefix[];
  readonly rlocs: readonly Address[];
  /** The bitmap of its planes, if the file declares them. */
  readonly planes: number | undefined;
}

/** The part of a topology's site that matters here. */
interface WrittenSite {
  readonly eids: readonly Prefix[];
  readonly instance: number;
  readonly trunkInstances: readonly number[];
  readonly rlocs: readonly { readonly address: Address }[];
  readonly planes: readonly PlaneName[];
  readonly declaresPlanes: boolean;
  readonly rco: boolean;
}

export function declaredPlanes({ planes, declaresPlanes, rco }: WrittenSite): number | undefined {
  return declaresPlanes
    ? capabilitiesOf(
        planes.filter((plane) => !usesPrefix(plane)),
        rco,
      )
    : undefined;
}

export function knownSite(site: WrittenSite): KnownSite {
  const instances = [site.instance, ...site.trunkInstances];
  return {
    eids: instances.flatMap((instance) => site.eids.map((eid) => ({ ...eid, instance }))),
    rlocs: site.rlocs.map(({ address }) => address),
    planes: declaredPlanes(site),
  };
}
