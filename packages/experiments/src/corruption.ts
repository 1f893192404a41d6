import { ipv4, tcp } from '@underpass/codecs/wire';
import { Batch, DEFAULT_SETTINGS } from '@underpass/dataplane';
import {
  CLEAN_LINK,
  checkLink,
  createLink,
  type Damage,
  type LinkSettings,
  Random,
} from '@underpass/underlay';
import { burst, oneBit, PAYLOAD_LENGTH, swappedWords, twoBits, zerosToOnes } from './damage.ts';
import { arena, countAccepted, Hosts, loadCopies, type Setup } from './hosts.ts';
import { makePacket } from './packets.ts';
import type { Chart, Row, Table } from './result.ts';

const BATCH_SIZE = 500;
const TRIALS = 2000;

interface Scheme extends Setup {
  readonly name: string;
  readonly link?: Partial<LinkSettings>;
}

interface Place {
  readonly key: string;
  readonly label: string;
  /** Absent for damage that is done before the packet reaches the engine. */
  readonly link?: Partial<LinkSettings>;
}

const RCO: Scheme = { name: 'RCO', plane: 'gue', site: { rco: true } };
const ZERO_PASS: Scheme = { ...RCO, name: 'zero-pass', nic: { zeroPass: true } };
const GUE_CRC: Scheme = {
  name: "software, with GUE's CRC-32",
  plane: 'gue',
  nic: { tx: 'none' },
  site: { gue: { ...DEFAULT_SETTINGS.gue, crc: true } },
};
const SCHEMES: readonly Scheme[] = [
  { name: 'software', plane: 'gue', nic: { tx: 'none' } },
  GUE_CRC,
  { name: 'inner offload', plane: 'gue', site: { udpChecksum: false } },
  { name: 'LCO', plane: 'gue' },
  RCO,
  { name: 'compact LISP, offloaded', plane: 'lisp-compact' },
  ZERO_PASS,
  { ...ZERO_PASS, name: 'zero-pass, redefined IPv6', version: 6, link: { ipv6Header: 'hop-copy' } },
];

const WIRE: Place = { key: 'wire', label: 'Wire', link: { corruptAt: 'wire' } };
const BOX: Place = { key: 'box', label: "Router's memory", link: { corruptAt: 'box' } };
const PLACES: readonly Place[] = [
  { key: 'beforeHost', label: 'Sender, before the stack' },
  { key: 'sender', label: 'Sender, before the NIC', link: { corruptAt: 'sender' } },
  WIRE,
  { key: 'bareWire', label: 'Wire with no CRC', link: { corruptAt: 'wire', frameCheck: false } },
  BOX,
];

const PATTERNS: readonly (readonly [name: string, Damage, trials: number])[] = [
  ['one bit', oneBit, TRIALS],
  ['two bits', twoBits, 10_000],
  ['8 random bytes', burst, 100_000],
  ['two words swapped', swappedWords, TRIALS],
  ['a word of zeros turned to ones', zerosToOnes, TRIALS],
];

/** How many damaged packets the receiving host accepts. Undefined if the scheme cannot be used there. */
function countMissed(scheme: Scheme, place: Place, damage: Damage, trials: number): number | undefined {
  const hosts = new Hosts(scheme);
  const ends = [
    { name: 'sender', ...hosts.sender },
    { name: 'receiver', ...hosts.receiver },
  ] as const;
  const via = [{ box: 'router', zeroPass: hosts.sender.nic.zeroPass }] as const;
  const link = { ...CLEAN_LINK, via, corrupt: place.link ? 1 : 0, ...scheme.link, ...place.link };
  if (!checkLink(link, ends).next().done) return undefined;

  const [path] = createLink(arena, link, ends, damage);
  const bytes = makePacket({ size: ipv4.HEADER_LENGTH + tcp.HEADER_LENGTH + PAYLOAD_LENGTH }).fill(0, -2);
  const random = new Random(link.seed);
  let missed = 0;
  for (let done = 0; done < trials; done += BATCH_SIZE) {
    const packets = loadCopies(bytes, BATCH_SIZE);
    if (!place.link) for (const packet of packets.packets()) damage(packet.bytes(), random);
    const frames = new Batch();
    path.carry(hosts.encapsulate(packets), frames);
    missed += countAccepted(hosts.decapsulate(frames));
  }
  return missed;
}

function schemeRow(scheme: Scheme): Row {
  const detected = PLACES.map((place) => {
    const missed = countMissed(scheme, place, oneBit, TRIALS);
    return [place.key, missed === undefined ? null : 100 * (1 - missed / TRIALS)];
  });
  return { scheme: scheme.name, ...Object.fromEntries(detected) };
}

function placeTable(): Table {
  return {
    name: 'places',
    title: 'Flipped payload bits detected, by where the damage strikes',
    columns: [
      { key: 'scheme', label: 'Scheme' },
      ...PLACES.map(({ key, label }) => ({ key, label, unit: '%' as const })),
    ],
    rows: SCHEMES.map(schemeRow),
    charts: PLACES.filter(({ key }) => key === 'sender' || key === 'box').map(
      ({ key, label }): Chart => ({
        title: `Detected: ${label}`,
        kind: 'bar',
        x: 'scheme',
        y: key,
        yLabel: 'Detected',
      }),
    ),
    notes: [
      `Each cell is ${TRIALS} TCP packets sent through a router, each with one bit of its ${PAYLOAD_LENGTH}-byte payload flipped. Damage is detected if the packet is dropped, or if the receiving host finds its checksum wrong.`,
      "Offload of any kind misses damage in the sender's memory: the checksum is computed afterwards, over the damaged bytes. A sum in software narrows that window, and nothing here closes it.",
      'Zero-pass is refused on a wire with no frame check, so it has no figure there.',
    ],
  };
}

function patternTable(): Table {
  const rows = PATTERNS.map(([pattern, damage, trials]): Row => {
    const missed = (scheme: Scheme, place: Place) => countMissed(scheme, place, damage, trials) ?? null;
    const checksum = missed(RCO, BOX);
    const share = checksum === null ? null : (100 * checksum) / trials;
    return { pattern, trials, checksum, share, frameCheck: missed(RCO, WIRE), gueCrc: missed(GUE_CRC, BOX) };
  });
  return {
    name: 'patterns',
    title: 'Damaged packets missed, by the kind of damage',
    columns: [
      { key: 'pattern', label: 'Damage' },
      { key: 'trials', label: 'Sent', unit: 'packets' },
      { key: 'checksum', label: 'Internet checksum', unit: 'packets' },
      { key: 'share', label: 'Its share', unit: '%' },
      { key: 'frameCheck', label: 'Frame check', unit: 'packets' },
      { key: 'gueCrc', label: "GUE's CRC-32", unit: 'packets' },
    ],
    rows,
    charts: [
      { title: 'Missed by the Internet checksum', kind: 'bar', x: 'pattern', y: 'share', yLabel: 'Missed' },
    ],
    notes: [
      "The frame check is tried on the wire, and the other two in a router's memory, where no frame check helps.",
      'The Internet checksum is a sum, so it misses whatever leaves the sum alone: words in another order, the other form of zero, opposite flips in one column (about 1 pair in 32), and 1 in 65,535 of random changes. An outer checksum over the same bytes misses the same damage.',
    ],
  };
}

export function corruptionTables(): Table[] {
  return [placeTable(), patternTable()];
}
