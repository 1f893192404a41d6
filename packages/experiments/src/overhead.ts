import { PLANE_NAMES, PLANES, type PlaneName } from '@underpass/dataplane';
import { Hosts, loadCopies, type Setup } from './hosts.ts';
import { makePacket, type PacketShape } from './packets.ts';
import type { Chart, Row, Table } from './result.ts';

const PACKETS = {
  ack: { label: 'TCP ACK', size: 40, protocol: 'tcp' },
  rtp: { label: 'RTP', size: 60, protocol: 'udp' },
  full: { label: 'Full segment', size: 1500, protocol: 'tcp' },
} as const;

/** The compact draft's table, over IPv6. Its entry for RTP in form 2 is not legible in our copy. */
const DRAFT: readonly (readonly [keyof typeof PACKETS, PlaneName, number | null])[] = [
  ['ack', 'lisp', 96],
  ['ack', 'lisp-compact', 68],
  ['ack', 'lisp-compact2', 64],
  ['rtp', 'lisp', 116],
  ['rtp', 'lisp-compact', 80],
  ['rtp', 'lisp-compact2', null],
];

/** Of the second packet sent, so that a stream's opening is left out. */
function wireBytes(setup: Setup, shape: PacketShape): number {
  const wrapped = new Hosts(setup).encapsulate(loadCopies(makePacket(shape), 2));
  return wrapped.packets().reduce((total, { id, length }) => total + (id === 1 ? length : 0), 0);
}

function planeRow(plane: PlaneName, version: 4 | 6): Row {
  const setup = { plane, version };
  const full = wireBytes(setup, PACKETS.full);
  return {
    plane,
    outer: `IPv${version}`,
    ack: wireBytes(setup, PACKETS.ack),
    rtp: wireBytes(setup, PACKETS.rtp),
    full,
    overhead: full - PACKETS.full.size,
    rco: wireBytes({ ...setup, site: { rco: true, greChecksum: true } }, PACKETS.full) - full,
  };
}

function planeTable(): Table {
  const packets = Object.entries(PACKETS);
  const planesOver = (version: 4 | 6) =>
    PLANE_NAMES.filter((plane) => version === 6 || !PLANES[plane].omitsInnerChecksum);
  return {
    name: 'planes',
    title: 'Bytes on the wire for an IPv4 packet, from the outer IP header on',
    columns: [
      { key: 'plane', label: 'Plane' },
      { key: 'outer', label: 'Outer' },
      ...packets.map(([key, { label, size }]) => ({
        key,
        label: `${label} of ${size}`,
        unit: 'bytes' as const,
      })),
      { key: 'overhead', label: 'Overhead', unit: 'bytes' },
      { key: 'rco', label: 'RCO adds', unit: 'bytes' },
    ],
    rows: ([4, 6] as const).flatMap((version) =>
      planesOver(version).map((plane) => planeRow(plane, version)),
    ),
    charts: packets.map(
      ([y, { label, size }]): Chart => ({
        title: `${label} of ${size} bytes`,
        kind: 'bar',
        x: 'plane',
        y,
        yLabel: 'On the wire',
        series: 'outer',
      }),
    ),
    notes: [
      'Each figure is the length of a packet that the engine made. Planes that carry only Ethernet include the 14-byte header that they add. GTE includes its TCP header.',
      "RCO adds nothing to VXLAN, which has bits to spare, nor to the planes that cannot carry it. NVGRE's figure includes the GRE checksum that RCO needs.",
    ],
  };
}

function draftTable(): Table {
  const rows = DRAFT.map(([packet, plane, draft]): Row => {
    const measured = wireBytes({ plane, version: 6 }, PACKETS[packet]);
    const plain = wireBytes({ plane: 'lisp', version: 6 }, PACKETS[packet]);
    return {
      packet: PACKETS[packet].label,
      plane,
      draft,
      measured,
      gain: Math.round(100 * (1 - measured / plain)),
    };
  });
  return {
    name: 'draft',
    title: "Beside the compact draft's table, over IPv6",
    columns: [
      { key: 'packet', label: 'Packet' },
      { key: 'plane', label: 'Plane' },
      { key: 'draft', label: 'Draft', unit: 'bytes' },
      { key: 'measured', label: 'Measured', unit: 'bytes' },
      { key: 'gain', label: 'Measured gain', unit: '%' },
    ],
    rows,
    charts: [
      {
        title: 'Compact LISP beside plain LISP',
        kind: 'bar',
        x: 'packet',
        y: 'measured',
        yLabel: 'On the wire',
        series: 'plane',
      },
    ],
    notes: [
      'The draft gives 80 bytes for RTP in form 1, but its own format removes 28 bytes from 116, which leaves 88.',
    ],
  };
}

export function overheadTables(): Table[] {
  return [planeTable(), draftTable()];
}
