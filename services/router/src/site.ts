// What follows for a router from its site's place in the topology.

import type { Address, Prefix } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import { DEFAULT_SETTINGS, PLANES, type SiteSettings, type Tunnel } from '@underpass/dataplane';
import type { RouterSite } from '@underpass/mapping';
import { engineSettings, type Site } from '@underpass/topology';

/** Behind a UDP socket, the kernel writes the outer checksum and knows nothing of tunnels. */
const KERNEL_AS_NIC = { tx: 'specific', rx: 'none', tso: false, gro: false, zeroPass: false } as const;

/** A site's `nic` describes the testbed's emulation, and has no say here. */
export function routerSettings(site: Site): SiteSettings {
  return { ...engineSettings(site), nic: KERNEL_AS_NIC };
}

/** The locator prefixes of the compact planes that it accepts. */
export function compactPrefixes({ planes, compactPrefix, compact2Prefix }: SiteSettings): Prefix[] {
  return [
    planes.includes('lisp-compact') ? compactPrefix : undefined,
    planes.includes('lisp-compact2') ? compact2Prefix : undefined,
  ].filter((prefix) => prefix !== undefined);
}

/** The site's own locator, from which a tunnel starts. */
export function sourceOf({ addresses }: Tunnel): Address {
  return new Uint8Array(addresses.buffer, 0, addresses.byteLength / 2);
}

/** Where a tunnel leads. */
export function locatorOf({ addresses }: Tunnel): Address {
  return new Uint8Array(addresses.buffer, addresses.byteLength / 2);
}

/** Whether it may send a packet that no UDP socket could make. */
export function needsRawSocket({ planes, udpChecksum, zeroChecksumPeers }: SiteSettings): boolean {
  const needsOne = planes.some(
    (name) => PLANES[name].protocol === Protocol.gre || PLANES[name].omitsInnerChecksum,
  );
  return needsOne || !udpChecksum || zeroChecksumPeers.length > 0;
}

function planesToward({ planes, dialOnly, external, declaresPlanes }: Site): Site['planes'] {
  if (dialOnly) return ['gte'];
  // Nothing has shown that another make of router accepts more than plain LISP (LISP-GPE, section 5).
  return external && !declaresPlanes ? ['lisp'] : planes;
}

/** Enough of a peer to make its mapping. Its GUE keys are left out, as this host need not have them. */
export function mappingSite(site: Site): RouterSite {
  const { eids, rlocs, instance, rco, compactPrefix, compact2Prefix, trunkInstances, external, lisp } = site;
  const planes = planesToward(site);
  return {
    settings: {
      ...DEFAULT_SETTINGS,
      eids,
      planes,
      instance,
      rco,
      compactPrefix,
      compact2Prefix,
      trunkInstances,
    },
    rlocs,
    isForeign: external && !lisp.echoNonce && !lisp.mapVersions,
  };
}
