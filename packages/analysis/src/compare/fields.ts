// The header fields that two copies of a packet are compared in, under the names that `decode` gives them.

import { ethernet, icmp, ip, ipv4, ipv6, sctp, tcp, udp } from '@underpass/codecs/wire';
import type { Part } from './shape.ts';

export interface FieldRule {
  readonly name: string;
  readonly offset: number;
  readonly size: number;
  /** Of a number. An address has none. */
  readonly mask: number | undefined;
  /**
   * When a difference is worth telling. `whole`: not after cutting or merging, which change it as a matter of
   * course. `checksum`: not if it was merely kept right.
   */
  readonly when: 'always' | 'whole' | 'checksum';
}

const number = (
  name: string,
  offset: number,
  size: number,
  mask = -1,
  when: FieldRule['when'] = 'always',
): FieldRule => ({
  name,
  offset,
  size,
  mask,
  when,
});
const perSegment = (name: string, offset: number, size: number, mask = -1): FieldRule =>
  number(name, offset, size, mask, 'whole');
const checksum = (offset: number, size = 2): FieldRule => number('checksum', offset, size, -1, 'checksum');
const address = (name: string, offset: number, size: number): FieldRule => ({
  name,
  offset,
  size,
  mask: undefined,
  when: 'always',
});

const PORTS = [
  number('source port', udp.Field.sourcePort, 2),
  number('destination port', udp.Field.destinationPort, 2),
];
const ICMP = [
  number('type', icmp.Field.type, 1),
  number('code', icmp.Field.code, 1),
  checksum(icmp.Field.checksum),
  number('identifier', icmp.Field.rest, 2),
  number('sequence', icmp.Field.rest + 2, 2),
];

export const FIELDS: Readonly<Record<string, readonly FieldRule[]>> = {
  ethernet: [
    address('destination', ethernet.Field.destination, ethernet.ADDRESS_LENGTH),
    address('source', ethernet.Field.source, ethernet.ADDRESS_LENGTH),
  ],
  ipv4: [
    number('dscp', ipv4.Field.tos, 1, 0xfc),
    number('ecn', ipv4.Field.tos, 1, ip.ECN_MASK),
    perSegment('identification', ipv4.Field.identification, 2),
    perSegment("don't fragment", ipv4.Field.fragment, 2, ipv4.DONT_FRAGMENT),
    number('ttl', ipv4.Field.ttl, 1),
    number('protocol', ipv4.Field.protocol, 1),
    checksum(ipv4.Field.checksum),
    address('source', ipv4.Field.source, ipv4.ADDRESS_LENGTH),
    address('destination', ipv4.Field.destination, ipv4.ADDRESS_LENGTH),
  ],
  ipv6: [
    number('dscp', 0, 2, 0x0fc0),
    number('ecn', 1, 1, 0x30),
    number('flow label', 0, 4, ipv6.FLOW_LABEL),
    number('hop limit', ipv6.Field.hopLimit, 1),
    address('source', ipv6.Field.source, ipv6.ADDRESS_LENGTH),
    address('destination', ipv6.Field.destination, ipv6.ADDRESS_LENGTH),
  ],
  tcp: [
    ...PORTS,
    perSegment('sequence', tcp.Field.sequence, 4),
    number('acknowledgment', tcp.Field.acknowledgment, 4),
    perSegment('flags', tcp.Field.flags, 1),
    number('window', tcp.Field.window, 2),
    checksum(tcp.Field.checksum),
    number('urgent pointer', tcp.Field.urgentPointer, 2),
  ],
  udp: [...PORTS, checksum(udp.Field.checksum)],
  sctp: [...PORTS, number('verification tag', sctp.Field.tag, 4), checksum(sctp.Field.checksum, 4)],
  icmp: ICMP,
  icmpv6: ICMP,
};

export function fieldsOf(part: Part): readonly FieldRule[] {
  const instance = instanceIn(part);
  return instance ? [instance] : (FIELDS[part.name] ?? []);
}

/** The field that tells a tunnel's virtual networks apart, if the header has one. */
export function instanceIn({ label, instanceAt, instanceLength }: Part): FieldRule | undefined {
  if (instanceLength === 0) return undefined;
  const name = /^(lisp|gue|gte)/.test(label) ? 'instance' : 'vni';
  return number(name, instanceAt, 4, -1 << (32 - 8 * instanceLength));
}

/** The bits of its mask, moved down to bit 0. */
export function numberAt(view: DataView, header: number, { offset, size, mask = -1 }: FieldRule): number {
  const at = header + offset;
  const word = size === 1 ? view.getUint8(at) : size === 2 ? view.getUint16(at) : view.getInt32(at);
  return (word & mask) >>> (31 - Math.clz32(mask & -mask));
}
