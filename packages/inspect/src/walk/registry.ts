// From a number to the entry that claims it, and the one place for numbers that none does.

import { EtherType, Protocol, shim } from '@underpass/codecs/wire';
import { hexOf, type Meaning, nameIn } from '../dissect/fields.ts';
import { payloadEntry } from '../protocols/data.ts';
import { ENTRIES } from '../protocols/table.ts';
import type { Entry } from './entry.ts';
import { Space, type SpaceName } from './space.ts';

type Names = Readonly<Record<number, string>>;

interface Numbering {
  readonly title: string;
  readonly format: Meaning;
  /** The codecs' own names for it. */
  readonly nameOf?: Meaning;
  /** Protocols with no entry that hide no checksum. */
  readonly harmless: Names;
  /** Those that do, or may, and are met often enough to name. */
  readonly unread: Names;
}

const NUMBERINGS: Readonly<Record<SpaceName, Numbering>> = {
  etherType: {
    title: 'EtherType',
    format: hexOf(2),
    nameOf: nameIn(EtherType),
    harmless: {
      2114: 'Wake-on-LAN',
      34824: 'pause',
      34825: 'LACP',
      34915: 'PPPoE discovery',
      34958: 'EAPOL',
      35020: 'LLDP',
      35063: 'PTP',
      35074: 'CFM',
      36864: 'loop test',
    },
    unread: {
      8193: 'NHRP',
      8947: 'TRILL',
      33079: 'IPX',
      35045: 'MACsec, encrypted',
      35075: 'FabricPath',
      35078: 'FCoE',
      35081: 'Cisco metadata',
      35093: 'RoCE',
    },
  },
  ipProtocol: {
    title: 'IP protocol',
    format: String,
    nameOf: nameIn(Protocol),
    harmless: {},
    unread: {
      46: 'RSVP',
      50: 'ESP, encrypted',
      88: 'EIGRP',
      89: 'OSPF',
      108: 'IPComp, compressed',
      113: 'PGM',
      115: 'L2TPv3',
      135: 'mobility header',
      139: 'HIP',
    },
  },
  nextProtocol: {
    title: 'next protocol',
    format: String,
    nameOf: nameIn(shim.NextProtocol),
    harmless: {},
    unread: {},
  },
  pppProtocol: {
    title: 'PPP protocol',
    format: hexOf(2),
    harmless: {},
    unread: { 45: 'compressed TCP', 61: 'multilink', 253: 'compressed or encrypted' },
  },
  udpPort: { title: 'UDP port', format: String, harmless: {}, unread: {} },
  tcpPort: { title: 'TCP port', format: String, harmless: {}, unread: {} },
};

const SPACE_NAMES = Object.keys(Space) as SpaceName[];
const BY_SPACE = SPACE_NAMES.map((name) => NUMBERINGS[name]);
const CLAIMS = SPACE_NAMES.map(
  (name) =>
    new Map<number, Entry>([
      ...Object.keys(NUMBERINGS[name].harmless).map((number) => [Number(number), payloadEntry] as const),
      ...ENTRIES.flatMap((entry) =>
        (entry.announcedBy[name] ?? []).map((number) => [number, entry] as const),
      ),
    ]),
);

export function entryOf(space: Space, number: number): Entry | undefined {
  return CLAIMS[space]?.get(number);
}

/** "EtherType 0x88e5 (MACsec, encrypted)". */
export function nameOfUnclaimed(space: Space, number: number): string {
  const numbering = BY_SPACE[space];
  const name = numbering?.unread[number];
  return `${numbering?.title} ${numbering?.format(number)}${name ? ` (${name})` : ''}`;
}

/** What a number means, for the field that holds it. */
export function nameOfNumber(space: Space, number: number): string | undefined {
  const numbering = BY_SPACE[space];
  const name = numbering?.nameOf?.(number) ?? numbering?.harmless[number] ?? numbering?.unread[number];
  const inHex = numbering?.format === String ? undefined : numbering?.format(number);
  return name ?? entryOf(space, number)?.name ?? inHex;
}
