// TCP (RFC 9293). Its layout is in the codec.

import { flagsIn, type Meaning, nameIn, Protocol, Space, tcp, wordsAsBytes } from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { holdsSeed, judgeSegment } from '../../judge/sums.ts';
import { defineEntry, type Entry } from '../../walk/entry.ts';
import { describeOptions } from '../network/ip.ts';
import { describePorts } from './ports.ts';

const CHECKSUM = { protocol: Protocol.tcp, offset: tcp.Field.checksum } as const;
const tcpFlags = flagsIn(tcp.Flag);
export const tcpOptionName: Meaning = nameIn({
  padding: 1,
  maximumSegmentSize: 2,
  windowScale: 3,
  sackPermitted: 4,
  sack: 5,
  timestamps: 8,
  multipath: 30,
  fastOpen: 34,
});

export const tcpEntry: Entry = defineEntry({
  name: 'tcp',
  role: 'carrier',
  announcedBy: { ipProtocol: [Protocol.tcp] },
  step: (span, walk) =>
    span.claimMeasured(tcp.headerLength(walk.view, span.start, span.limit))
      ? walk.announceByPort(Space.tcpPort, span)
      : undefined,
  describe: describeTcp,
  rules: [(span, walk, memory) => judgeSegment(span, walk, memory, CHECKSUM)],
  looksUnfinished: (span, walk) => holdsSeed(span, walk, CHECKSUM),
});

function describeTcp(fields: Fields): string {
  const ports = describePorts(fields);
  const state = describeTcpState(fields, 0);
  fields.hex('checksum', tcp.Field.checksum, 2);
  fields.number('urgent pointer', tcp.Field.urgentPointer, 2);
  describeOptions(fields, tcp.HEADER_LENGTH, tcpOptionName);
  return `${ports}, ${state}`;
}

/** The fields from the sequence number to the window, which lie `shift` bytes earlier than in TCP. */
export function describeTcpState(fields: Fields, shift: number): string {
  const sequence = fields.number('sequence', tcp.Field.sequence - shift, 4);
  fields.number('acknowledgment', tcp.Field.acknowledgment - shift, 4);
  fields.bits('header length', tcp.Field.dataOffset - shift, 1, 0xf0, wordsAsBytes);
  const flags = fields.flags('flags', tcp.Field.flags - shift, 1, tcpFlags);
  fields.number('window', tcp.Field.window - shift, 2);
  return `sequence ${sequence} [${tcpFlags(flags)}]`;
}
