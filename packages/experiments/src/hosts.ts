import { parseAddress, parsePrefix } from '@underpass/codecs';
import { prefixOf } from '@underpass/codecs/wire';
import {
  Arena,
  adoptPacket,
  Batch,
  DEFAULT_SETTINGS,
  Decapsulator,
  Encapsulator,
  type NicSettings,
  PLANE_NAMES,
  type PlaneName,
  type SiteSettings,
  Tunnel,
} from '@underpass/dataplane';
import { EIDS } from './packets.ts';

/** What the two sites have in common. */
export interface Setup {
  readonly plane: PlaneName;
  /** Of the outer header. Compact LISP always uses 6. */
  readonly version?: 4 | 6;
  readonly mtu?: number;
  readonly nic?: Partial<NicSettings>;
  readonly site?: Partial<SiteSettings>;
}

export const arena: Arena = new Arena();

function locators(index: 0 | 1) {
  const number = index + 1;
  return {
    4: parseAddress(`192.0.2.${number}`),
    6: parseAddress(`2001:db8:ffff::${number}`),
    compactPrefix: parsePrefix(`2001:db8:c1:${number}::/64`),
    compact2Prefix: parsePrefix(`2001:db8:c2:${number}::/64`),
  };
}

function siteSettings(index: 0 | 1, { nic, site }: Setup): SiteSettings {
  const { 4: rloc4, 6: rloc6, ...prefixes } = locators(index);
  return {
    ...DEFAULT_SETTINGS,
    ...prefixes,
    eids: [prefixOf(EIDS[4][index], 16), prefixOf(EIDS[6][index], 48)],
    rlocs: [rloc4, rloc6],
    planes: PLANE_NAMES,
    nic: { ...DEFAULT_SETTINGS.nic, ...nic },
    ...site,
  };
}

function outerAddress(index: 0 | 1, { plane, version = 4 }: Setup): Uint8Array {
  const site = locators(index);
  if (plane === 'lisp-compact') return site.compactPrefix.address;
  return plane === 'lisp-compact2' ? site.compact2Prefix.address : site[version];
}

/** The engine's sending and receiving hosts, with a tunnel from one to the other. */
export class Hosts {
  readonly sender: SiteSettings;
  readonly receiver: SiteSettings;
  readonly encapsulator: Encapsulator = new Encapsulator(arena);
  readonly decapsulator: Decapsulator;
  readonly tunnel: Tunnel;

  constructor(setup: Setup) {
    this.sender = siteSettings(0, setup);
    this.receiver = siteSettings(1, setup);
    this.decapsulator = new Decapsulator(arena, this.receiver);
    this.tunnel = new Tunnel({
      site: this.sender,
      plane: setup.plane,
      source: outerAddress(0, setup),
      destination: outerAddress(1, setup),
      seed: 1,
      mtu: setup.mtu,
      peerRco: this.receiver.rco,
    });
  }

  encapsulate(packets: Batch, out: Batch = new Batch()): Batch {
    for (let index = 0; index < packets.count; index++) {
      this.encapsulator.encapsulate(packets.at(index), this.tunnel, out);
    }
    return out;
  }

  decapsulate(frames: Batch, out: Batch = new Batch()): Batch {
    for (let index = 0; index < frames.count; index++) this.decapsulator.decapsulate(frames.at(index), out);
    return out;
  }
}

/** Empties the arena, and fills it with copies of an IP packet. */
export function loadCopies(bytes: Uint8Array, count: number): Batch {
  const batch = new Batch();
  arena.reset();
  for (let id = 0; id < count; id++) {
    const packet = arena.load(bytes, (bytes[0] ?? 0) >> 4 === 4 ? 'ipv4' : 'ipv6', id);
    if (!adoptPacket(packet)) throw new Error('an experiment made a malformed packet');
    batch.add(packet);
  }
  return batch;
}

/** How many of the decapsulated packets the receiving host takes to be sound. */
export function countAccepted(delivered: Batch): number {
  return delivered.packets().filter(({ checksum }) => checksum === 'unnecessary').length;
}
