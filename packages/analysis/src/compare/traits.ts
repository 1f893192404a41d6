// What a packet can have in common with others, and how to say so.

import { ip as ipHeader, ipv4, tcp } from '@underpass/codecs/wire';
import { instanceIn } from './fields.ts';
import { addressText, flowText, hasPorts, portsOf } from './flows.ts';
import { Mark } from './reading.ts';
import { addressLength, type Part, type Shape, sourceAt } from './shape.ts';
import type { Side } from './side.ts';
import { hashBytes, mix } from './tables.ts';

/** A row of a capture, whose bytes are at `at`. */
export interface Specimen {
  readonly side: Side;
  readonly view: DataView;
  row: number;
  at: number;
  shape: Shape;
}

export interface Trait {
  /** Undefined if the packet has none, or none that would explain anything. */
  readonly valueOf: (packet: Specimen) => number | undefined;
  /** Completes "They ...". */
  readonly describe: (packet: Specimen, value: number) => string;
  /** What to try if such packets are lost. */
  readonly hint?: string;
}

const FIREWALL = 'Look for a firewall rule or a route that treats these differently.';
const PROTOCOLS = ['tcp', 'udp', 'icmp', 'icmpv6', 'sctp'];

function address(which: 0 | 1, partOf: (shape: Shape) => Part | undefined, words: string): Trait {
  const startOf = ({ at }: Specimen, part: Part): number => at + sourceAt(part) + which * addressLength(part);
  return {
    valueOf(packet) {
      const part = partOf(packet.shape);
      return (
        part && hashBytes(packet.view, startOf(packet, part), startOf(packet, part) + addressLength(part))
      );
    },
    describe(packet) {
      const part = partOf(packet.shape) as Part;
      return `${words} ${addressText(packet.view, startOf(packet, part), addressLength(part))}`;
    },
    hint: FIREWALL,
  };
}

function port(shift: 0 | 16, words: string): Trait {
  return {
    valueOf: ({ side, view, row, at, shape }) =>
      hasPorts(shape.transport)
        ? (((portsOf(view, at, shape, side.captured(row)) >>> shift) & 0xffff) << 1) | Number(shape.isTcp)
        : undefined,
    describe: ({ shape }, value) => `${words} ${shape.transport?.name} port ${value >> 1}`,
    hint: FIREWALL,
  };
}

function marked(mark: number, text: string, hint: string): Trait {
  return { valueOf: ({ side, row }) => (side.has(row, mark) ? 1 : undefined), describe: () => text, hint };
}

/** The tunnel's own UDP header. */
function outerUdp({ parts, core }: Shape): Part | undefined {
  for (let place = 0; place < core; place++) if (parts[place]?.name === 'udp') return parts[place];
  return undefined;
}

const outerIp = (shape: Shape): Part | undefined => (shape.depth > 0 ? shape.outerIp : undefined);
const trafficClass = ({ view, at, shape }: Specimen): number =>
  shape.outerIp ? ipHeader.trafficClass(view, at + shape.outerIp.start) : 0;

const TUNNEL_HINT =
  "Check that the far end has this tunnel, and that the underlay lets the tunnel's port through.";

const PLANE: Trait = {
  valueOf: ({ shape }) => (shape.tunnelNumber === 0 ? undefined : shape.tunnelNumber),
  describe: ({ shape }) => `are in ${shape.tunnels}`,
  hint: TUNNEL_HINT,
};

const INSTANCE: Trait = {
  valueOf(packet) {
    const instance = instanceOf(packet);
    return instance === undefined ? undefined : mix(packet.shape.tunnelNumber, instance);
  },
  describe(packet) {
    const { tunnel, tunnels } = packet.shape;
    return `are in ${tunnels} with ${instanceIn(tunnel as Part)?.name.replace('vni', 'VNI')} ${instanceOf(packet)}`;
  },
  hint: TUNNEL_HINT,
};

function instanceOf({ view, at, shape: { tunnel } }: Specimen): number | undefined {
  if (!tunnel?.instanceLength) return undefined;
  return view.getUint32(at + tunnel.start + tunnel.instanceAt) >>> (32 - 8 * tunnel.instanceLength);
}

/** Every packet has it, so that size alone can be the explanation. */
export const ANY: Trait = { valueOf: () => 0, describe: () => '' };

/** Where several explain as much, the first is taken. */
export const TRAITS: readonly Trait[] = [
  // Tunnels differ in their overhead, so a tunnel that fails would otherwise pass for a size that does.
  PLANE,
  INSTANCE,
  ANY,
  marked(
    Mark.fragment,
    'are fragments',
    'Firewalls, NATs and load balancers often drop fragments. Lower the MTU so that there are none.',
  ),
  marked(
    Mark.badCore | Mark.badAround,
    'had a bad checksum when they were sent',
    '"underpass check" on that capture says why.',
  ),
  {
    valueOf: ({ shape }) => PROTOCOLS.indexOf(shape.transport?.name ?? '') + 1 || undefined,
    describe: ({ shape }) => `are ${shape.transport?.name}`,
    hint: FIREWALL,
  },
  port(0, 'go to'),
  address(1, (shape) => shape.ip, 'go to'),
  address(0, (shape) => shape.ip, 'come from'),
  port(16, 'come from'),
  {
    valueOf: ({ side, row }) => side.flowOf(row),
    describe: ({ side, view, row, at, shape }) =>
      `belong to ${flowText(view, at, shape, side.captured(row))}`,
    hint: 'One flow fails where one of several equal paths is broken, or a NAT or firewall has lost its state.',
  },
  {
    valueOf: ({ shape }) => (shape.ip ? addressLength(shape.ip) : undefined),
    describe: ({ shape }) => `are ${shape.ip?.name}`,
    hint: FIREWALL,
  },
  address(1, outerIp, 'are tunnelled to'),
  {
    valueOf({ view, at, shape }) {
      const udp = outerUdp(shape);
      return udp && view.getUint16(at + udp.start);
    },
    describe: (_, value) => `have the outer source port ${value}`,
    hint: 'That port chooses among equal paths, so one of them may be broken.',
  },
  {
    valueOf({ view, at, shape }) {
      const udp = outerUdp(shape);
      return udp && view.getUint16(at + udp.end - 2) === 0 ? 1 : undefined;
    },
    describe: () => 'have no outer UDP checksum',
    hint: "Some boxes, and any IPv6 host that was not told otherwise, drop those. Turn the tunnel's checksum on.",
  },
  {
    valueOf: (packet) => trafficClass(packet) >> 2 || undefined,
    describe: (_, value) => `have DSCP ${value}`,
    hint: 'Look for a policer or a queue for that class.',
  },
  {
    valueOf: (packet) => (trafficClass(packet) & ipHeader.ECN_MASK ? 1 : undefined),
    describe: () => 'use ECN',
    hint: 'Some boxes drop packets with the ECN bits set.',
  },
  {
    valueOf: ({ view, at, shape: { outerIp: part } }) =>
      part?.name === 'ipv4' && !ipv4.mayFragment(view, at + part.start) ? 1 : undefined,
    describe: () => "have don't-fragment set",
  },
  {
    valueOf: ({ view, at, shape }) => shape.outerIp && ipHeader.ttl(view, at + shape.outerIp.start),
    describe: (_, value) => `have a TTL of ${value}`,
    hint: 'It may run out on the way.',
  },
  {
    valueOf({ side, view, row, at, shape: { isTcp, transport } }) {
      const field = (transport?.start ?? 0) + tcp.Field.flags;
      const flags = isTcp && field < side.captured(row) ? view.getUint8(at + field) : 0;
      return flags & (tcp.Flag.syn | tcp.Flag.fin | tcp.Flag.rst) || undefined;
    },
    describe: (_, flags) =>
      `are TCP ${flags & tcp.Flag.syn ? 'SYNs' : flags & tcp.Flag.rst ? 'resets' : 'FINs'}`,
    hint: FIREWALL,
  },
  marked(
    Mark.seed,
    'left with a checksum still to be finished',
    'Try "ethtool -K DEV tx off" on the sender.',
  ),
];
