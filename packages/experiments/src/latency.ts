// The zero-pass paper's main claim: a checksum lies in front of what it covers, so whoever makes it at the
// source must scan the packet before the first byte can leave.

import { zeroPass } from '@underpass/codecs/wire';
import type { NicSettings } from '@underpass/dataplane';
import { CostTrial } from './offload-cost.ts';
import type { Chart, Row, Table } from './result.ts';
import { PACKET_SIZES } from './stopwatch.ts';
import { INSERT_IPV4, InsertionTrial } from './zero-pass.ts';

const ROUNDS = 100;
/** In Gbit/s, and so in bits a nanosecond, as is the next. */
const LINK_RATES = [1, 10, 100];
/** Eight lanes of PCI Express 4.0. */
const BUS_RATE = 126;
/** Ethernet's preamble, header and frame check. */
const LINK_OVERHEAD = 8 + 14 + 4;
/** A request and its reply. */
const CROSSINGS = 2;

const SCHEMES: Readonly<Record<string, Partial<NicSettings>>> = {
  software: { tx: 'none' },
  NIC: { tx: 'generic' },
  'zero-pass': { tx: 'none', zeroPass: true },
};

interface Case {
  readonly scheme: string;
  readonly size: number;
  readonly hosts: CostTrial;
  readonly insertion: InsertionTrial | undefined;
}

function roundTrip({ scheme, size, hosts, insertion }: Case, rate: number): Row {
  const { senderHostNs = 0, receiverHostNs = 0, senderNicBytes = 0 } = hosts.costs();
  const onWire = hosts.frameLength + LINK_OVERHEAD + (insertion ? zeroPass.HEADER_LENGTH : 0);
  const bothWays = (ns: number): number => Math.round(CROSSINGS * ns);
  const parts = {
    hostsNs: bothWays(senderHostNs + receiverHostNs),
    insertionNs: bothWays(insertion?.bestNs ?? 0),
    nicScanNs: bothWays((senderNicBytes * 8) / BUS_RATE),
    wireNs: bothWays((onWire * 8) / rate),
  };
  const totalNs = Object.values(parts).reduce((sum, ns) => sum + ns);
  return { rate, size, scheme, ...parts, totalNs, overWireNs: totalNs - parts.wireNs };
}

export function latencyTables(): Table[] {
  const cases = PACKET_SIZES.flatMap((size) =>
    Object.entries(SCHEMES).map(([scheme, nic]) => ({
      scheme,
      size,
      hosts: new CostTrial({ plane: 'gue', nic, site: { rco: true } }, size),
      insertion: nic.zeroPass ? new InsertionTrial(INSERT_IPV4, size, 0) : undefined,
    })),
  );
  for (let round = 0; round < ROUNDS; round++) {
    for (const { hosts, insertion } of cases) {
      hosts.runRound();
      insertion?.runRound();
    }
  }
  const bySize = (title: string, y: string, rate: number): Chart => ({
    title,
    kind: 'line',
    x: 'size',
    y,
    series: 'scheme',
    where: { rate },
  });
  return [
    {
      name: 'round-trip',
      title: 'A request and a reply of one size, over GUE with RCO, on one link',
      columns: [
        { key: 'rate', label: 'Link', unit: 'Gbit/s' },
        { key: 'size', label: 'Packet', unit: 'bytes' },
        { key: 'scheme', label: 'Sum' },
        { key: 'hostsNs', label: 'Hosts, measured', unit: 'ns' },
        { key: 'insertionNs', label: 'Insertion, measured', unit: 'ns' },
        { key: 'nicScanNs', label: 'NIC scan, modelled', unit: 'ns' },
        { key: 'wireNs', label: 'Wire, modelled', unit: 'ns' },
        { key: 'totalNs', label: 'Round trip', unit: 'ns' },
        { key: 'overWireNs', label: 'Less the wire', unit: 'ns' },
      ],
      rows: LINK_RATES.flatMap((rate) => cases.map((each) => roundTrip(each, rate))),
      charts: [
        {
          ...bySize('The round trip less its time on the wire, at any rate', 'overWireNs', 100),
          yLabel: 'Time',
        },
        ...LINK_RATES.map((rate) => bySize(`The round trip at ${rate} Gbit/s`, 'totalNs', rate)),
      ],
      notes: [
        `Measured on this machine, as the best of ${ROUNDS} batches: encapsulation and decapsulation, with the sum in software where there is one, and zero-pass insertion. Packets are in cache, which favours software. Each way is counted once.`,
        `Modelled: the wire takes a frame's bits at the link's rate. A NIC that writes a checksum must first fetch the bytes that its meter shows it summed, at ${BUS_RATE} Gbit/s; with no checksum to write, it sends as it fetches. Every receiving NIC sums as the bytes arrive, in no time.`,
        'Left out, as it is the same for all three: propagation, interrupts, the stacks and the application. A NIC that stores every frame before it sends gains nothing from zero-pass.',
      ],
    },
  ];
}
