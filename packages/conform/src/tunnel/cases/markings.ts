// How the TTL, the DSCP and ECN cross the tunnel. An ICMP error's quote shows a packet as it was decapsulated,
// and a host that copies a request's traffic class to its reply gives the peer a marked packet to encapsulate.

import { ip } from '@underpass/codecs/wire';
import { may, must, type Outcome, Skip, should } from '../../case.ts';
import { viewOf } from '../../packets.ts';
import type { Answered, Craft, Peer } from '../peer.ts';
import { quoteIn } from '../probe.ts';
import { breach, outer, refuses, remembered } from './checks.ts';
import { type Check, type Entry, LISP, type Rules } from './entry.ts';
import { everyPacket } from './send.ts';

const { ECN_MASK } = ip;
/** By value. */
const ECN_NAMES = ['not-ect', 'ect1', 'ect0', 'ce'] as const;
type Ecn = (typeof ECN_NAMES)[number];

/** RFC 6040, figure 4: for each inner field, what leaves the tunnel under each outer one. */
const DECAPSULATED: Readonly<Record<Ecn, Readonly<Record<Ecn, Ecn | 'drop'>>>> = {
  'not-ect': { 'not-ect': 'not-ect', ect0: 'not-ect', ect1: 'not-ect', ce: 'drop' },
  ect0: { 'not-ect': 'ect0', ect0: 'ect0', ect1: 'ect1', ce: 'ce' },
  ect1: { 'not-ect': 'ect1', ect0: 'ect1', ect1: 'ect1', ce: 'ce' },
  ce: { 'not-ect': 'ce', ect0: 'ce', ect1: 'ce', ce: 'ce' },
};

/**
 * GUE only recommends the RFC, and so does LISP. A compact packet has no inner header, and a stream no outer one
 * for each packet.
 */
const ecnRules = (section: string): Rules => ({
  compact: false,
  anyLisp: should('RFC 6040', section),
  anyGue: should('RFC 6040', section),
  datagram: must('RFC 6040', section),
});
const EGRESS = ecnRules('4.2');
/** LISP does require that no congestion mark is lost. */
const KEEPS_MARK: Rules = { ...EGRESS, anyLisp: must('RFC 6040', '4.2') };

const AF11 = 0x28;
const LOW_TTL = 20;

export const MARKINGS: readonly Entry[] = [
  {
    name: 'ttl/send',
    rules: { lisp: should(LISP, '5.3'), 'lisp-gpe': should(LISP, '5.3') },
    check: everyPacket("the inner packet's TTL, less any hops to us", ({ bytes }, { framing }, answer) => {
      const [outerTtl, innerTtl] = [ttlOf(bytes), ttlOf(answer.bytes)];
      const isCopy = outerTtl > 1 && (framing > 0 || outerTtl <= innerTtl);
      return isCopy ? undefined : `the outer TTL is ${outerTtl}, and the inner ${innerTtl}`;
    }),
  },
  {
    name: 'ttl/send',
    rules: { lisp: false, 'lisp-gpe': false, datagram: should('RFC 2003', '3.1') },
    check: everyPacket('enough to cross routers', ({ bytes }) =>
      ttlOf(bytes) > 1 ? undefined : `the outer TTL is ${ttlOf(bytes)}`,
    ),
  },
  {
    name: 'ttl/receive',
    rules: { lisp: must(LISP, '5.3'), 'lisp-gpe': must(LISP, '5.3') },
    async check(peer) {
      if (peer.framing > 0) throw new Skip('a frame keeps its TTL');
      return keepsTtlDown(peer, { what: `an outer TTL of ${LOW_TTL}`, edit: outer({ ttl: LOW_TTL }) });
    },
  },
  {
    name: 'ttl/never-raised',
    rules: { compact: false, datagram: should('RFC 2003', '3.1') },
    check: (peer) =>
      keepsTtlDown(peer, { what: `an inner TTL of ${LOW_TTL}`, ttl: LOW_TTL, edit: outer({ ttl: 255 }) }),
  },
  {
    // Outside LISP, a tunnel may as well have a DSCP of its own.
    name: 'dscp/send',
    rules: { compact: false, anyLisp: should(LISP, '5.3'), datagram: may('RFC 2983', '3') },
    async check(peer) {
      const { exchange, inner, outside } = await reflect(peer, AF11);
      if (inner !== AF11) throw new Skip('the host does not copy the DSCP of a request to its reply');
      if ((outside & ~ECN_MASK) === AF11) return undefined;
      return breach(exchange, `it sent DSCP ${outside >> 2} around a packet with ${AF11 >> 2}`, 'a copy');
    },
  },
  {
    name: 'dscp/receive',
    rules: { lisp: should(LISP, '5.3'), 'lisp-gpe': should(LISP, '5.3') },
    async check(peer) {
      if (peer.framing > 0) throw new Skip('a frame keeps its DSCP');
      const what = `DSCP ${AF11 >> 2} outside and 0 inside`;
      const exchange = await peer.ask({ what, kind: 'udp', edit: outer({ trafficClass: AF11 }) });
      const dscp = trafficClassOf(quoteIn(exchange.answer) as Buffer) >> 2;
      return dscp === AF11 >> 2
        ? undefined
        : breach(exchange, `a packet with ${what} arrived with ${dscp}`, 'a copy');
    },
  },
  { name: 'ecn/send', rules: ecnRules('4.1'), check: encapsulatesEcn },
  ...Object.entries(DECAPSULATED).flatMap(([inner, row]) =>
    Object.entries(row).map(([outside, due]) => ({
      name: `ecn/${inner}-in-${outside}`,
      rules: due === 'ce' ? KEEPS_MARK : EGRESS,
      check: decapsulatesEcn(inner as Ecn, outside as Ecn),
    })),
  ),
  { name: 'ecn/ipv6-not-ect-in-ce', rules: EGRESS, check: decapsulatesEcn('not-ect', 'ce', { version: 6 }) },
  { name: 'ecn/ipv6-ect0-in-ce', rules: KEEPS_MARK, check: decapsulatesEcn('ect0', 'ce', { version: 6 }) },
];

function ttlOf(packet: Buffer): number {
  return ip.ttl(viewOf(packet), 0);
}

function trafficClassOf(packet: Buffer): number {
  return ip.trafficClass(viewOf(packet), 0);
}

async function keepsTtlDown(peer: Peer, craft: Craft): Promise<Outcome> {
  const exchange = await peer.ask({ ...craft, kind: 'udp' });
  const ttl = ttlOf(quoteIn(exchange.answer) as Buffer);
  return ttl <= LOW_TTL
    ? undefined
    : breach(exchange, `a packet with ${craft.what} arrived with ${ttl}`, `${LOW_TTL} or less`);
}

async function reflect(
  peer: Peer,
  trafficClass: number,
): Promise<{ exchange: Answered; inner: number; outside: number }> {
  const exchange = await peer.ask({ what: `traffic class ${trafficClass}`, trafficClass });
  const { bytes, carrier } = exchange.answer;
  return { exchange, inner: trafficClassOf(bytes), outside: trafficClassOf(carrier.bytes) };
}

/** Whether each of the four values comes back inside the reply, which then shows what the host got. */
const reflectsEcn = remembered(async (peer) => {
  for (const value of ECN_NAMES.keys()) if ((await reflect(peer, value)).inner !== value) return false;
  return true;
});

async function encapsulatesEcn(peer: Peer): Promise<Outcome> {
  const seen = new Set<Ecn | undefined>();
  let mild: Outcome;
  for (const value of ECN_NAMES.keys()) {
    const reflected = await reflect(peer, value);
    const [inner, outside] = [reflected.inner, reflected.outside].map((each) => ECN_NAMES[each & ECN_MASK]);
    seen.add(inner);
    if (outside === inner) continue;
    const found = breach(reflected.exchange, `it sent ${outside} around a packet with ${inner}`, 'a copy');
    if (outside === 'not-ect')
      mild ??= { ...found, got: `${found.got}, which is only for peers that know no ECN`, level: 'should' };
    // RFC 3168 asked for this, and Linux still does it. The mark is safe inside.
    else if (inner === 'ce' && outside === 'ect0') mild ??= { ...found, level: 'habit' };
    else return found;
  }
  if (seen.size === 1) throw new Skip('the host does not copy the ECN field of a request to its reply');
  return mild;
}

function decapsulatesEcn(inner: Ecn, outside: Ecn, more: Craft = {}): Check {
  const due = DECAPSULATED[inner][outside];
  const what = `${inner} inside and ${outside} outside`;
  const craft = {
    what,
    trafficClass: ECN_NAMES.indexOf(inner),
    edit: outer({ trafficClass: ECN_NAMES.indexOf(outside) }),
    ...more,
  };
  if (due === 'drop') return refuses(craft);
  return async (peer) => {
    // Hosts answer any number of echoes, so a quote is asked for only where the reply leaves a doubt.
    const echo = await peer.exchange(craft);
    if (!echo.answer) return breach(echo, `it dropped a packet with ${what}`, `delivery with ${due}`);
    const isReflected = ECN_NAMES[trafficClassOf(echo.answer.bytes) & ECN_MASK] === due;
    if (isReflected && !more.version && (await reflectsEcn(peer))) return undefined;
    const exchange = await peer.ask({ ...craft, kind: 'udp' });
    const got = ECN_NAMES[trafficClassOf(quoteIn(exchange.answer) as Buffer) & ECN_MASK];
    return got === due ? undefined : breach(exchange, `a packet with ${what} arrived with ${got}`, due);
  };
}
