// How the peer encapsulates. Most cases here judge every answer of the run so far.

import { add } from '@underpass/checksum';
import { ipv4, Protocol, udp } from '@underpass/codecs/wire';
import { CAUSES, ChecksumJudge, type Finding, isBad, isPartial } from '@underpass/inspect';
import { type Breach, type Outcome, Skip } from '../../case.ts';
import { viewOf } from '../../packets.ts';
import { habit, must, should } from '../../rule.ts';
import type { Answered, Peer } from '../peer.ts';
import type { Answer, Carrier } from '../reader.ts';
import { StreamLink } from '../stream-link.ts';
import { PAYLOAD } from './accept.ts';
import { breach } from './checks.ts';
import {
  type Check,
  type Entry,
  GENEVE,
  GTE,
  GUE,
  LISP,
  LISP_GPE,
  NVGRE,
  type Rules,
  recommended,
  VXLAN,
  VXLAN_GPE,
  VXLAN_ZERO_CHECKSUM,
} from './entry.ts';
import { HEADER_FAULTS } from './header-faults.ts';
import { oversize } from './mtu.ts';
import { INSTANCE } from './refuse.ts';

const ENTROPY: Rules = {
  vxlan: should(VXLAN, '5'),
  'vxlan-gpe': should(VXLAN_GPE, '4'),
  geneve: should(GENEVE, '3.3'),
  nvgre: should(NVGRE, '3.2'),
  'lisp-compact2': false,
  anyLisp: should(LISP, '12'),
  anyGue: should(GUE, '5.11.2'),
};
const FLOWS = 12;
const FLOW_ID = 7;

export const SEND: readonly Entry[] = [
  {
    name: 'send/checksums',
    rules: {
      vxlan: must(VXLAN, '5'),
      geneve: must(GENEVE, '3.3'),
      anyLisp: must(LISP, '5.3'),
      anyGue: must(GUE, '5.8'),
      udp: must('RFC 768'),
      any: must('RFC 1122', '3.2.1.2'),
    },
    check: checksums,
  },
  {
    name: 'send/has-checksum',
    underlay: 6,
    // The planes that require a checksum by default let an operator turn it off, which cannot be seen from outside.
    rules: {
      vxlan: VXLAN_ZERO_CHECKSUM,
      'vxlan-gpe': should(VXLAN_GPE, '5.3.1'),
      geneve: should(GENEVE, '4.3.1'),
      'lisp-gpe': should(LISP_GPE, '4.3.1'),
      anyGue: should(GUE, '5.8.2'),
      compact: should('RFC 6936', '4'),
    },
    check: everyPacket('a checksum, unless both ends are set to go without', (carrier) =>
      udpField(carrier, udp.Field.checksum) === 0 ? 'the outer checksum is zero over IPv6' : undefined,
    ),
  },
  { name: 'send/computed-zero', rules: { compact: false, udp: must('RFC 768') }, check: computedZero },
  { name: 'send/lengths', rules: { ...PAYLOAD, gte: must(GTE, '2.3') }, check: lengths },
  {
    name: 'send/header',
    rules: {
      vxlan: must(VXLAN, '5'),
      'vxlan-gpe': must(VXLAN_GPE, '3.1'),
      geneve: must(GENEVE, '3.4'),
      nvgre: must(NVGRE, '3.2'),
      'lisp-gpe': must(LISP_GPE, '3'),
      'lisp-compact2': false,
      anyLisp: must(LISP, '5.3'),
      gue: must(GUE, '3.1'),
      gte: must(GUE, '3.1'),
    },
    check: everyPacket(
      'reserved bits of zero, and the flags that the spec requires',
      ({ bytes, body }, { target }) =>
        HEADER_FAULTS[target.plane.name]?.(viewOf(bytes.subarray(body)), target.draft),
    ),
  },
  {
    // A control plane may give each direction its own instance.
    name: 'send/instance',
    rules: recommended(INSTANCE),
    check: everyPacket('the instance that it accepts', (carrier, { reader, target }) => {
      const instance = reader.open(carrier)?.instance;
      if (instance === undefined) throw new Skip('its header could not be read');
      return instance === target.instance
        ? undefined
        : `it sent instance ${instance}, not ${target.instance}`;
    }),
  },
  {
    name: 'send/port',
    rules: {
      vxlan: should(VXLAN, '5'),
      'vxlan-gpe': should(VXLAN_GPE, '4'),
      geneve: should(GENEVE, '3.3'),
      anyLisp: must(LISP, '5.3'),
      anyGue: should(GUE, '3.1'),
    },
    check: everyPacket('the port on which it receives', (carrier, { target }) => {
      const port = udpField(carrier, udp.Field.destinationPort);
      return port === target.port ? undefined : `it sent to port ${port}, not ${target.port}`;
    }),
  },
  {
    name: 'send/dont-fragment',
    underlay: 4,
    rules: { 'vxlan-gpe': habit(VXLAN_GPE, '4.2') },
    check: everyPacket('DF set', ({ bytes }) =>
      ipv4.mayFragment(viewOf(bytes), 0) ? 'DF is clear' : undefined,
    ),
  },
  {
    name: 'send/entropy-stable',
    rules: ENTROPY,
    async check(peer) {
      const { values, last, field } = await entropyOf(peer, () => 0);
      if (values.size === 1) return undefined;
      return breach(
        last,
        `one flow got ${values.size} values of the ${field}: ${[...values].join(', ')}`,
        'one, so that its packets stay in order',
      );
    },
  },
  {
    name: 'send/entropy-varies',
    rules: ENTROPY,
    async check(peer) {
      const { values, last, field } = await entropyOf(peer, (index) => index + 1);
      if (values.size > 1) return undefined;
      return breach(
        last,
        `${FLOWS} TCP flows all got the ${field} ${[...values]}`,
        'a hash of the inner flow, so that flows spread over paths',
      );
    },
  },
];

export function udpField({ bytes, outer }: Carrier, field: number): number {
  return bytes.readUInt16BE(outer.transport + field);
}

/** `find` says what is wrong with a tunnel packet, if anything. */
export function everyPacket(
  due: string,
  find: (carrier: Carrier, peer: Peer, answer: Answer) => string | undefined,
): Check {
  return async (peer) => {
    for (const { sent, answer } of peer.answered) {
      // Compact LISP leaves ICMP errors to another plane.
      if (peer.usualKind === 'tcp' && answer.ip.protocol !== Protocol.tcp) continue;
      for (const received of answer.carriers) {
        const got = find(received, peer, answer);
        if (got) return { got, due, sent, received };
      }
    }
    return undefined;
  };
}

async function checksums(peer: Peer): Promise<Outcome> {
  const judge = new ChecksumJudge();
  let unfinished = 0;
  const found = await everyPacket('checksums that match their bytes', ({ bytes, reading, isUnfinished }) => {
    const findings = judge.judge(bytes, reading);
    if (isUnfinished && findings.some(isPartial)) unfinished++;
    const wrong = findings.find((each) => isBad(each) || (isPartial(each) && !isUnfinished));
    return wrong && describe(wrong);
  })(peer);
  return (
    found ??
    (unfinished > 0
      ? `${unfinished} packets were left to offload, so only their seeds were judged`
      : undefined)
  );
}

function describe(finding: Finding): string {
  const { layer, offset, found, expected, cause } = finding;
  const values = found === null || expected === null ? '' : ` is ${hex(found)}, not ${hex(expected)}`;
  const why = isPartial(finding) ? 'it was left unfinished, and nothing will finish it' : CAUSES[cause].why;
  return `the ${layer} checksum at byte ${offset}${values}: ${why}`;
}

function hex(value: number): string {
  return `0x${value.toString(16).padStart(4, '0')}`;
}

async function lengths(peer: Peer): Promise<Outcome> {
  const due = 'lengths that agree with each other, and lead to the inner packet';
  const error = peer.link instanceof StreamLink && peer.link.framingError;
  if (error) return { got: error.message, due, received: error };
  const judge = new ChecksumJudge();
  return everyPacket(due, (carrier, { framing }, { offset, ip }) => {
    const { bytes, reading, outer } = carrier;
    if (outer.version && outer.end !== bytes.length)
      return `its outer IP length says ${outer.end} bytes, and ${bytes.length} came`;
    const udpLength = outer.protocol === Protocol.udp ? udpField(carrier, udp.Field.length) : undefined;
    if (udpLength !== undefined && outer.transport + udpLength !== outer.end)
      return `its UDP length is ${udpLength}, and its IP header leaves ${outer.end - outer.transport}`;
    const malformed = judge.judge(bytes, reading).find(({ cause }) => cause === 'malformed');
    if (malformed) return `in its ${malformed.layer} header, ${malformed.detail}`;
    if (offset === undefined) return undefined;
    const { outline } = judge;
    const spans = Array.from({ length: outline.count }, (_, depth) => outline.at(depth));
    if (!spans.some((span) => span.start === offset && span.kind === `ipv${ip.version}`))
      return `the inner packet is at byte ${offset}, and the tunnel header does not lead there`;
    const extra = bytes.length - offset - ip.end;
    return extra > 0 && framing === 0 && outer.version ? `${extra} bytes follow the inner packet` : undefined;
  })(peer);
}

/**
 * An inner checksum cancels every change to the data under it, so the data of a whole packet cannot move the outer
 * sum. That of a last fragment can. So this takes the outer checksum of one such reply, and adds it to the last word.
 * It needs IPv4 inside, where the header checksum also cancels the identification.
 */
async function computedZero(peer: Peer): Promise<Breach | undefined> {
  const craft = oversize(peer, 4, 200);
  const { data } = craft;
  const last = (data.length & ~1) - 2;
  const checksumOf = ({ answer }: Answered): number => {
    const { carrier, carriers } = answer;
    if (carrier.isUnfinished)
      throw new Skip('its outer checksums are left to offload: turn that off to see them');
    if (carriers.length === 1)
      throw new Skip('its reply did not come in inner fragments, which this case needs');
    return udpField(carrier, udp.Field.checksum);
  };
  let checksum = checksumOf(await peer.ask(craft));
  if (checksum === 0) throw new Skip('it sends no outer checksum');
  for (let tries = 0; tries < 3; tries++) {
    data.writeUInt16BE(add(data.readUInt16BE(last), checksum), last);
    const exchange = await peer.ask(craft);
    checksum = checksumOf(exchange);
    if (checksum === 0xffff) return undefined;
    if (checksum === 0)
      return breach(
        exchange,
        'it sent a checksum that computes to zero as 0, which means that there is none',
        '0xffff',
      );
  }
  throw new Skip('its headers change from packet to packet, so the sum could not be steered to zero');
}

async function entropyOf(
  peer: Peer,
  flowOf: (index: number) => number,
): Promise<{ values: Set<number>; last: Answered; field: string }> {
  const isGre = peer.target.plane.protocol === Protocol.gre;
  const values = new Set<number>();
  for (let index = 0; ; index++) {
    const last = await peer.ask({ kind: 'tcp', flow: flowOf(index) });
    const { carrier } = last.answer;
    values.add(
      isGre ? carrier.bytes.readUInt8(carrier.body + FLOW_ID) : udpField(carrier, udp.Field.sourcePort),
    );
    if (index === FLOWS - 1) return { values, last, field: isGre ? 'flow ID' : 'source port' };
  }
}
