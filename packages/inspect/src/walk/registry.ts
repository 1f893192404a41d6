// From a number to the entry that claims it, and the one place for numbers that none does.

import {
  EtherType,
  hexOf,
  type Meaning,
  nameIn,
  Protocol,
  Space,
  type SpaceName,
  shim,
} from '@underpass/codecs/wire';
import { payloadEntry } from '../protocols/data.ts';
import { ENTRIES } from '../protocols/table.ts';
import type { Entry } from './entry.ts';

type Names = ReadonlyMap<number, string>;

interface Numbering {
  readonly title: string;
  readonly format: Meaning;
  /** The codecs' own names for it. */
  readonly nameOf?: Meaning;
  /** Protocols with no entry that hide no checksum. */
  readonly harmless?: Names;
  /** Those that do, or may, and are met often enough to name. */
  readonly unread?: Names;
}

const NUMBERINGS: Readonly<Record<SpaceName, Numbering>> = {
  etherType: {
    title: 'EtherType',
    format: hexOf(2),
    nameOf: nameIn(EtherType),
    harmless: new Map([
      [0x0842, 'Wake-on-LAN'],
      [0x8808, 'pause'],
      [0x8809, 'LACP'],
      [0x8863, 'PPPoE discovery'],
      [0x888e, 'EAPOL'],
      [0x88cc, 'LLDP'],
      [0x88f7, 'PTP'],
      [0x8902, 'CFM'],
      [0x9000, 'loop test'],
    ]),
    unread: new Map([
      [0x2001, 'NHRP'],
      [0x22f3, 'TRILL'],
      [0x8137, 'IPX'],
      [0x88e5, 'MACsec, encrypted'],
      [0x8903, 'FabricPath'],
      [0x8906, 'FCoE'],
      [0x8909, 'Cisco metadata'],
      [0x8915, 'RoCE'],
    ]),
  },
  ipProtocol: {
    title: 'IP protocol',
    format: String,
    nameOf: nameIn(Protocol),
    harmless: new Map([[Protocol.none, 'none']]),
    unread: new Map([
      [46, 'RSVP'],
      [50, 'ESP, encrypted'],
      [88, 'EIGRP'],
      [89, 'OSPF'],
      [108, 'IPComp, compressed'],
      [113, 'PGM'],
      [115, 'L2TPv3'],
      [135, 'mobility header'],
      [139, 'HIP'],
    ]),
  },
  nextProtocol: {
    title: 'next protocol',
    format: String,
    nameOf: nameIn(shim.NextProtocol),
  },
  pppProtocol: {
    title: 'PPP protocol',
    format: hexOf(2),
    unread: new Map([
      [0x002d, 'compressed TCP'],
      [0x003d, 'multilink'],
      [0x00fd, 'compressed or encrypted'],
    ]),
  },
  udpPort: { title: 'UDP port', format: String },
  tcpPort: { title: 'TCP port', format: String },
};

const SPACE_NAMES = Object.keys(Space) as SpaceName[];
const BY_SPACE = SPACE_NAMES.map((name) => NUMBERINGS[name]);
const KNOWN: readonly (Entry | undefined)[] = [undefined, payloadEntry, ...ENTRIES];
/** For each space and 16-bit number, a place in `KNOWN`. Every layer of every packet looks here, and a Map is too slow. */
const CLAIMS = new Uint8Array(SPACE_NAMES.length << 16);
for (const [space, name] of SPACE_NAMES.entries()) {
  for (const number of NUMBERINGS[name].harmless?.keys() ?? [])
    CLAIMS[(space << 16) | number] = KNOWN.indexOf(payloadEntry);
  for (const entry of ENTRIES) {
    for (const number of entry.announcedBy[name] ?? []) CLAIMS[(space << 16) | number] = KNOWN.indexOf(entry);
  }
}

export function entryOf(space: Space, number: number): Entry | undefined {
  return KNOWN[CLAIMS[(space << 16) | number] ?? 0];
}

/** "EtherType 0x88e5 (MACsec, encrypted)". */
export function nameOfUnclaimed(space: Space, number: number): string {
  const numbering = BY_SPACE[space];
  const name = numbering?.unread?.get(number);
  return `${numbering?.title} ${numbering?.format(number)}${name ? ` (${name})` : ''}`;
}

/** What a number means, for the field that holds it. */
export function nameOfNumber(space: Space, number: number): string | undefined {
  const numbering = BY_SPACE[space];
  const name =
    numbering?.nameOf?.(number) ?? numbering?.harmless?.get(number) ?? numbering?.unread?.get(number);
  const inHex = numbering?.format === String ? undefined : numbering?.format(number);
  return name ?? entryOf(space, number)?.name ?? inHex;
}
