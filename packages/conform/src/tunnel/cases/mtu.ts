// Packets at the edge of what the underlay can carry must arrive, or be explained.

import { icmp, ip, tcp } from '@underpass/codecs/wire';
import { type Breach, Skip } from '../../case.ts';
import { habit, may, should } from '../../rule.ts';
import { packetOf } from '../draft.ts';
import type { Craft, Exchange, Peer } from '../peer.ts';
import { filler } from '../probe.ts';
import { breach } from './checks.ts';
import { type Check, type Entry, GENEVE, GUE, LISP, NVGRE, type Rules, VXLAN, VXLAN_GPE } from './entry.ts';

/** Fits every tunnel on a link that can carry IPv6. */
const FRAGMENT_SIZE = 1000;

/**
 * A router must report a packet that is too big, but a tunnel endpoint need not be a router, and its device may
 * have a lower MTU than the underlay allows. Only GUE asks an endpoint to avoid a black hole.
 */
const NO_BLACK_HOLE: Rules = {
  vxlan: may(VXLAN, '4.3'),
  'vxlan-gpe': may(VXLAN_GPE, '4.2'),
  geneve: may(GENEVE, '4.4.1'),
  nvgre: may(NVGRE, '4.4'),
  anyLisp: may(LISP, '7'),
  anyGue: should(GUE, '5.7'),
};

export const MTU: readonly Entry[] = [
  { name: 'mtu/largest-ipv4', rules: NO_BLACK_HOLE, check: largest(4) },
  { name: 'mtu/too-big-ipv4', rules: { ...NO_BLACK_HOLE, compact: false }, check: tooBig(4) },
  { name: 'mtu/largest-ipv6', rules: { ...NO_BLACK_HOLE, compact: false }, check: largest(6) },
  { name: 'mtu/too-big-ipv6', rules: { ...NO_BLACK_HOLE, compact: false }, check: tooBig(6) },
  {
    // Linux does, if its tunnel device has too great an MTU.
    name: 'mtu/outer-fragments',
    rules: {
      vxlan: habit(VXLAN, '4.3'),
      'vxlan-gpe': habit(VXLAN_GPE, '4.2'),
      nvgre: habit(NVGRE, '4.4'),
      geneve: should(GENEVE, '4.4.1'),
      compact: false,
      datagram: should('RFC 8085', '3.2'),
    },
    async check(peer) {
      await peer.ask(oversize(peer, peer.target.hosts[0].version, 1));
      const cut = peer.answered.find(({ answer }) =>
        answer.carriers.some(({ wasFragmented }) => wasFragmented),
      );
      return (
        cut &&
        breach(
          cut,
          'it fragmented its own tunnel packet',
          'fragments made before encapsulation, or an ICMP error',
        )
      );
    },
  },
];

/** The longest inner packet that the underlay has room for. */
function innerMtu(peer: Peer, version: number): number {
  const { exchange, draft } = peer.prepare({ version });
  return peer.link.mtu - (packetOf(draft, peer.target).length - exchange.probe.packet.length);
}

function dataFor(peer: Peer, version: number, length: number): Buffer {
  const header = peer.usualKind === 'tcp' ? tcp.HEADER_LENGTH : icmp.HEADER_LENGTH;
  return filler(length - ip.headerLength(version) - header);
}

/** An echo request in small fragments, whose reply is `excess` bytes too long for the way back. */
export function oversize(peer: Peer, version: number, excess: number): Craft & { readonly data: Buffer } {
  const data = dataFor(peer, version, innerMtu(peer, version) + excess);
  return {
    what: 'a reply too big for the tunnel',
    version,
    data,
    fragmentSize: FRAGMENT_SIZE,
  };
}

function largest(version: number): Check {
  return async (peer) => {
    const length = innerMtu(peer, version);
    const data = dataFor(peer, version, length);
    const exchange = await peer.exchange({ version, data, mayBeTooBig: true });
    const { probe, answer } = exchange;
    if (answer && probe.isTooBigBy(answer)) return `${length} bytes are too many for it, and it says so`;
    return blackHole(exchange, `a packet of ${length} bytes, which fills the underlay's ${peer.link.mtu}`);
  };
}

function tooBig(version: number): Check {
  return async (peer) => {
    const small = await peer.exchange({ version, data: filler(64), fragmentSize: 48 });
    if (!small.answer) throw new Skip('the host does not answer an echo request that comes in fragments');
    const exchange = await peer.exchange(oversize(peer, version, 1));
    return blackHole(
      exchange,
      `a reply of ${exchange.probe.packet.length} bytes, one more than the tunnel has room for`,
    );
  };
}

function blackHole(exchange: Exchange, what: string): Breach | undefined {
  const { probe, answer } = exchange;
  if (!answer)
    return breach(
      exchange,
      `neither an answer nor an ICMP error came for ${what}`,
      'delivery, in fragments if need be, or an ICMP error that gives the MTU',
    );
  return probe.isIntactIn(answer)
    ? undefined
    : { ...breach(exchange, `it cut or changed ${what}`, 'the data as it was sent'), level: 'must' };
}
