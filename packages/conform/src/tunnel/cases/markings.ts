// How the TTL, the DSCP and ECN cross the tunnel. An ICMP error's quote shows a packet as it was decapsulated,
// and a host that copies a request's traffic class to its reply gives the peer a marked packet to encapsulate.

import { ip } from '@underpass/codecs/wire';
import { type Outcome, Skip } from '../../case.ts';
import { viewOf } from '../../packets.ts';
import { may, must, type Rule, should } from '../../rule.ts';
import type { Answered, Craft, Peer } from '../peer.ts';
import { quoteIn } from '../probe.ts';
import { breach, outer, refuses, remembered } from './checks.ts';
import { type Check, type Entry, GENEVE, GUE, LISP, LISP_GPE, type Rules, VXLAN_GPE } from './entry.ts';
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
 * Where each plane takes up RFC 6040. The specs of VXLAN and NVGRE do not mention ECN, and RFC 9601 only recommends
 * it for them. A compact packet has no inner header, and a GTE stream has no outer one for each packet.
 */
const ECN: Rules = {
  vxlan: should('RFC 9601', '6'),
  nvgre: should('RFC 9601', '6'),
  'vxlan-gpe': must(VXLAN_GPE, '6.4'),
  geneve: must(GENEVE, '4.4.2'),
  'lisp-gpe': must(LISP_GPE, '4.4'),
  gpeDraft: should(LISP, '5.3'),
  compact: false,
  anyLisp: should(LISP, '5.3'),
  anyGue: should(GUE, '5.3'),
};

/** LISP copies the TTL and the DSCP between its headers. RFC 9305 prefers to keep them apart, and its draft did not. */
const inLisp = (rule: Rule): Rules => ({ lisp: rule, gpeDraft: rule });

const AF11 = 0x28;
const LOW_TTL = 20;

export const MARKINGS: readonly Entry[] = [
  { name: 'ttl/send', rules: inLisp(should(LISP, '5.3')), check: copiesTtl },
  {
    name: 'ttl/send',
    rules: { lisp: false, gpeDraft: false, datagram: should('RFC 2003', '3.1') },
    check: everyPacket('enough to cross routers', ({ bytes }) =>
      ttlOf(bytes) > 1 ? undefined : `the outer TTL is ${ttlOf(bytes)}`,
    ),
  },
  {
    name: 'ttl/receive',
    rules: inLisp(must(LISP, '5.3')),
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
    // Outside plain LISP, a tunnel may as well have a DSCP of its own.
    name: 'dscp/send',
    rules: { ...inLisp(should(LISP, '5.3')), compact: false, datagram: may('RFC 2983', '3') },
    async check(peer) {
      const { exchange, inner, outside } = await reflect(peer, AF11);
      if (inner !== AF11) throw new Skip('the host does not copy the DSCP of a request to its reply');
      if ((outside & ~ECN_MASK) === AF11) return undefined;
      return breach(exchange, `it sent DSCP ${outside >> 2} around a packet with ${AF11 >> 2}`, 'a copy');
    },
  },
  {
    name: 'dscp/receive',
    rules: inLisp(should(LISP, '5.3')),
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
  { name: 'ecn/send', rules: ECN, check: encapsulatesEcn },
  ...Object.entries(DECAPSULATED).flatMap(([inner, row]) =>
    Object.keys(row).map((outside) => ({
      name: `ecn/${inner}-in-${outside}`,
      rules: ECN,
      check: decapsulatesEcn(inner as Ecn, outside as Ecn),
    })),
  ),
  { name: 'ecn/ipv6-not-ect-in-ce', rules: ECN, check: decapsulatesEcn('not-ect', 'ce', { version: 6 }) },
  { name: 'ecn/ipv6-ect0-in-ce', rules: ECN, check: decapsulatesEcn('ect0', 'ce', { version: 6 }) },
];

function ttlOf(packet: Buffer): number {
  return ip.ttl(viewOf(packet), 0);
}

function trafficClassOf(packet: Buffer): number {
  return ip.trafficClass(viewOf(packet), 0);
}

/**
 * The number of hops back to us is unknown, so one inner TTL cannot tell a copied outer TTL from a fixed one. It
 * takes answers with two inner TTLs, whose outer TTLs then differ by as much.
 */
async function copiesTtl(peer: Peer): Promise<Outcome> {
  if (peer.framing > 0) throw new Skip('the TTL inside a frame is not copied');
  const due = "the inner packet's TTL, less any hops to us";
  const sampleOf = (exchange: Answered): { inner: number; hops: number; words: string } => {
    const [outside, inner] = [ttlOf(exchange.answer.carrier.bytes), ttlOf(exchange.answer.bytes)];
    return { inner, hops: inner - outside, words: `an outer TTL of ${outside} around ${inner}` };
  };
  const usual = await peer.ask({});
  const first = sampleOf(usual);
  if (first.hops < 0) return breach(usual, `it sent ${first.words}`, due);
  const other = peer.answered.find((each) => sampleOf(each).inner !== first.inner);
  if (!other) {
    throw new Skip(
      `every answer had ${first.words}, which may be fixed or copied. ` +
        'To tell, give the host different default TTLs for IPv4 and IPv6, and test both',
    );
  }
  const second = sampleOf(other);
  return first.hops === second.hops
    ? undefined
    : breach(other, `it sent ${first.words}, and ${second.words}`, due);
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
