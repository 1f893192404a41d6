import { type NicSettings, RECEIVE_MODES, type SiteSettings, TRANSMIT_MODES } from '@underpass/dataplane';
import type { Setup } from './hosts.ts';
import { CostTrial } from './offload-cost.ts';
import type { Chart, Column, Row, Table } from './result.ts';
import { PACKET_SIZES } from './stopwatch.ts';

const ROUNDS = 40;
const TUNNELS: Readonly<Record<string, Partial<SiteSettings>>> = {
  'no outer checksum': { udpChecksum: false },
  'outer checksum': {},
  RCO: { rco: true },
};

interface Case {
  readonly nic: string;
  readonly tunnel: string;
  readonly size: number;
  readonly trial: CostTrial;
}

/** A case for each tunnel and size that a NIC can be given. */
function casesFor(name: string, nic: Partial<NicSettings>, sizes = PACKET_SIZES, mtu?: number): Case[] {
  // Zero-pass works on the outer checksum, so it needs one.
  const tunnels = Object.entries(TUNNELS).filter(([, site]) => !nic.zeroPass || site.udpChecksum !== false);
  return tunnels.flatMap(([tunnel, site]) => {
    const setup: Setup = { plane: 'gue', nic, site, mtu };
    return sizes.map((size) => ({ nic: name, tunnel, size, trial: new CostTrial(setup, size) }));
  });
}

function columnsFor(side: 'sender' | 'receiver'): Column[] {
  return [
    { key: 'nic', label: 'NIC' },
    { key: 'tunnel', label: 'Tunnel' },
    { key: 'technique', label: 'Technique' },
    { key: 'size', label: 'Packet', unit: 'bytes' },
    { key: `${side}HostBytes`, label: 'Host sums', unit: 'bytes' },
    { key: `${side}NicBytes`, label: 'NIC sums', unit: 'bytes' },
    { key: `${side}HostNs`, label: 'Host time', unit: 'ns' },
    { key: `${side}NicNs`, label: 'NIC time', unit: 'ns' },
  ];
}

function tabulate(cases: readonly Case[], side: 'sender' | 'receiver'): Pick<Table, 'columns' | 'rows'> {
  const columns = columnsFor(side);
  const rows = cases.map(({ trial, ...labels }): Row => {
    const all: Row = { ...labels, technique: trial.technique, ...trial.costs() };
    return Object.fromEntries(columns.map(({ key }) => [key, all[key] ?? null]));
  });
  return { columns, rows };
}

function bySize(title: string, y: string, tunnel: string): Chart {
  return { title, kind: 'line', x: 'size', y, series: 'nic', where: { tunnel } };
}

function transmitTable(cases: readonly Case[]): Table {
  return {
    name: 'transmit',
    title: 'Sending one TCP packet over GUE',
    ...tabulate(cases, 'sender'),
    charts: [
      bySize('Bytes that the sending host sums, without RCO', 'senderHostBytes', 'outer checksum'),
      bySize('Bytes that the sending host sums, with RCO', 'senderHostBytes', 'RCO'),
      bySize("The sending host's time, with RCO", 'senderHostNs', 'RCO'),
    ],
    notes: [
      "Bytes are read from the engine's meters. The technique is the one that the host chose.",
      `Times are of the whole stage, encapsulation included: the best of ${ROUNDS} batches, so the largest packets show some cache misses too. The NIC is emulated on the same CPU, so its time is what a real one would take off the host.`,
      'RCO is the only way for a protocol-specific NIC to spare the host the payload. A generic NIC does as well with LCO.',
    ],
  };
}

function receiveTable(cases: readonly Case[]): Table {
  return {
    name: 'receive',
    title: 'Receiving it, from a generic or zero-pass NIC',
    ...tabulate(cases, 'receiver'),
    charts: [
      bySize(
        'Bytes that the receiving host sums, with no outer checksum',
        'receiverHostBytes',
        'no outer checksum',
      ),
      bySize('Bytes that the receiving host sums, with RCO', 'receiverHostBytes', 'RCO'),
      bySize("The receiving host's time, with RCO", 'receiverHostNs', 'RCO'),
    ],
    notes: [
      'An "unnecessary" NIC cannot see into GUE, so it helps only when there is an outer checksum for it to verify.',
    ],
  };
}

function segmentationTable(cases: readonly Case[]): Table {
  return {
    name: 'segmentation',
    title: 'Cutting a large TCP packet to an MTU of 1500',
    ...tabulate(cases, 'sender'),
    charts: [
      { title: "The sending host's time", kind: 'bar', x: 'tunnel', y: 'senderHostNs', series: 'nic' },
    ],
    notes: [
      'Without TSO the host cuts the packet and wraps each segment. With it, the host wraps the packet once.',
    ],
  };
}

export function offloadTables(): Table[] {
  const largest = PACKET_SIZES.slice(-1);
  const transmit = [
    ...TRANSMIT_MODES.flatMap((tx) => casesFor(tx, { tx })),
    ...casesFor('zero-pass', { tx: 'none', zeroPass: true }),
  ];
  const receive = [
    ...RECEIVE_MODES.flatMap((rx) => casesFor(rx, { rx })),
    ...casesFor('zero-pass', { tx: 'none', zeroPass: true }),
  ];
  const segmentation = [
    ...casesFor('generic', {}, largest, 1500),
    ...casesFor('generic with TSO', { tso: true }, largest, 1500),
  ];
  // The cases take turns, so that the compiler's warming up and the machine's other work favour none.
  for (let round = 0; round < ROUNDS; round++) {
    for (const { trial } of [...transmit, ...receive, ...segmentation]) trial.runRound();
  }
  return [transmitTable(transmit), receiveTable(receive), segmentationTable(segmentation)];
}
