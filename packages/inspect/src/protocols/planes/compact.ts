// Compact LISP, in both its forms. Their layouts are in the codec.

import { formatAddress } from '@underpass/codecs';
import {
  compact,
  ipv6,
  lisp,
  PLANE_TABLE,
  type Plane,
  Protocol,
  readLispWords,
  Space,
  tcp,
  udp,
} from '@underpass/codecs/wire';
import type { Fields } from '../../dissect/fields.ts';
import { defineEntry, type Entry, type Next, type Walk } from '../../walk/entry.ts';
import type { Span } from '../../walk/span.ts';
import { fragmentEntry, payloadEntry } from '../data.ts';
import { describeOptions } from '../network/ip.ts';
import { describeTcpState, tcpOptionName } from '../transport/tcp.ts';
import { readCompactFlow } from './compact-guess.ts';
import { payloadOf, readPlane } from './plane.ts';

/** The fields of the TCP header that compact LISP keeps start this far into a whole one. */
const COMPACT_TCP_SHIFT = 4;

export function compactSpecials(form: compact.Form): Partial<Entry> {
  const plane = PLANE_TABLE[form === 1 ? 'lisp-compact' : 'lisp-compact2'];
  return {
    step: (span, walk) => stepOverCompact(span, walk, plane, form),
    describe(fields, span) {
      plane.format.describe(fields);
      return span.problem ? '' : describeLocators(fields, span, form);
    },
  };
}

const compactTcpEntry: Entry = defineEntry({
  name: 'compact-tcp',
  role: 'end',
  step(span, { view }) {
    if (!span.claim(compact.TRUNCATED_TCP_LENGTH)) return undefined;
    const length = (view.getUint8(span.start + tcp.Field.dataOffset - COMPACT_TCP_SHIFT) >> 4) * 4;
    if (length < tcp.HEADER_LENGTH) return span.refuse(`its header's length is ${length} bytes`);
    return span.claim(compact.TRUNCATED_TCP_LENGTH + length - tcp.HEADER_LENGTH) ? payloadEntry : undefined;
  },
  describe: describeCompactTcp,
});

function stepOverCompact(span: Span, walk: Walk, plane: Plane, form: compact.Form): Next {
  const { view } = walk;
  const header = readPlane(span, walk, plane);
  if (header.fault) return payloadOf(header, walk);
  if (span.ip.version !== 6) return span.refuse('it is not over IPv6');
  const second = span.ip.source + compact.FORM_2_SECOND_WORD;
  if (form === 2) readLispWords(view.getInt32(span.start), view, second, lisp.Width.lisp, header);
  const flow = readCompactFlow(view, span.ip.source, form);
  if (flow.fragment) return fragmentEntry;
  return flow.protocol === Protocol.tcp ? compactTcpEntry : payloadEntry;
}

/** The inner addresses and ports lie in the outer locators, so their fields point there. */
function describeLocators(fields: Fields, span: Span, form: compact.Form): string {
  const flow = readCompactFlow(fields.view, span.ip.source, form);
  const inLocator = (name: string, value: string | number, at: number, meaning?: string): string | number => {
    fields.add(name, value, at - fields.start, ipv6.ADDRESS_LENGTH, meaning);
    return value;
  };
  const { source, destination } = span.ip;
  const sourceEid = inLocator('source eid', formatEid(flow.source), source);
  const destinationEid = inLocator('destination eid', formatEid(flow.destination), destination);
  inLocator(
    'protocol',
    flow.protocol,
    form === 1 ? source : destination,
    fields.namesOf(Space.ipProtocol)(flow.protocol),
  );
  let sourcePort = flow.sourcePort;
  if (form === 1) {
    inLocator('source port', sourcePort, source);
  } else {
    sourcePort = fields.view.getUint16(fields.start - udp.HEADER_LENGTH);
    fields.add('source port', sourcePort, -udp.HEADER_LENGTH, 2);
    if (span.header?.hasInstance) inLocator('instance', span.header.instance, source);
  }
  inLocator('destination port', flow.destinationPort, destination);
  return `${sourceEid}:${sourcePort} > ${destinationEid}:${flow.destinationPort}`;
}

function formatEid(eid: number): string {
  return formatAddress(Uint8Array.of(eid >> 24, eid >> 16, eid >> 8, eid));
}

function describeCompactTcp(fields: Fields): string {
  const state = describeTcpState(fields, COMPACT_TCP_SHIFT);
  describeOptions(fields, compact.TRUNCATED_TCP_LENGTH, tcpOptionName);
  return state;
}
