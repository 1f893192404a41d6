import { formatAddress } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import type { Batch, Packet } from '@underpass/dataplane';
import type { Crossing } from '../crossing.ts';
import { dropForGood } from '../faults.ts';
import { portsOf } from '../flow.ts';
import type { BoxKind, Ipv6Header, LinkEnd } from '../settings.ts';
import { sift } from '../sift.ts';
import type { Station } from '../station.ts';
import type { Firewall } from './firewall.ts';
import { isCompact, translate } from './nat.ts';
import { PROHIBITED, RESET, type Reply, TIME_EXCEEDED } from './replies.ts';
import { lowerTtl } from './router.ts';

/** What a box knows besides its packets, which start at their network header. */
export interface BoxContext {
  readonly station: Station;
  readonly sender: LinkEnd;
  readonly receiver: LinkEnd;
  readonly ipv6Header: Ipv6Header;
  readonly crossing: Crossing;
  readonly firewall: Firewall | undefined;
  sendBack(reply: Reply, packet: Packet): void;
}

/** Errors must be limited in rate (RFC 4443, 2.4). These are the most that a box sends for one batch. */
const MOST_REPLIES = { router: 1, firewall: 16 };

const ROUTER_NOTES: Readonly<Record<Ipv6Header, string>> = {
  standard: 'The router lowers the TTL or hop limit by one.',
  'router-update': 'The router lowers the hop limit by one, and adds one to the network checksum.',
  'hop-copy': 'The router lowers the hop limit by one. With Hop Copy, it leaves the network checksum alone.',
};

function route(batch: Batch, { ipv6Header, crossing, sendBack }: BoxContext): void {
  const { observer, replies } = crossing;
  sift(batch, (packet) => {
    if (lowerTtl(packet, ipv6Header)) return undefined;
    observer?.note('No hop is left.');
    if (replies.length < MOST_REPLIES.router) sendBack(TIME_EXCEEDED, packet);
    return 'ttl-expired';
  });
  if (batch.count > 0) observer?.note(ROUTER_NOTES[batch.at(0).kind === 'ipv6' ? ipv6Header : 'standard']);
}

function bridge(_batch: Batch, { crossing: { observer } }: BoxContext): void {
  observer?.note('The bridge forwards the frame, and leaves the TTL alone.');
}

function nat(batch: Batch, { station, receiver, crossing: { observer } }: BoxContext): void {
  const first = batch.at(0);
  if (observer && isCompact(first, receiver)) {
    observer.note(
      'Compact LISP keeps the inner address and port in the outer ones, so the NAT translates the prefix alone. One that rewrote them would corrupt the packet, and no checksum would show it.',
    );
  }
  sift(batch, (packet) => translate(packet, receiver, station.meter));
  if (!observer || batch.count === 0) return;
  const { ip, memory } = batch.at(0);
  const source = formatAddress(memory.bytes.subarray(ip.source, ip.destination));
  observer.note(`The NAT makes the source ${source}, and updates any checksum by the difference.`);
}

function blockUdp(batch: Batch, { crossing: { observer } }: BoxContext): void {
  observer?.note('The firewall passes everything but UDP.');
  sift(batch, ({ ip, view, start, end }) => {
    if (ip.parse(view, start, end) !== 'ok') return 'malformed-outer';
    return ip.protocol === Protocol.udp ? 'udp-blocked' : undefined;
  });
}

function filter(batch: Batch, { firewall, sender, crossing, sendBack }: BoxContext): void {
  sift(batch, (packet) => {
    const { ip, view, start, end } = packet;
    if (ip.parse(view, start, end) !== 'ok') return 'malformed-outer';
    const refusal = firewall?.judge(packet, sender.name, crossing.nowMs);
    crossing.observer?.note(refusal?.note ?? 'The firewall lets the packet pass.');
    if (refusal?.tellsSender && crossing.replies.length < MOST_REPLIES.firewall) {
      sendBack(ip.protocol === Protocol.tcp && portsOf(packet) ? RESET : PROHIBITED, packet);
    }
    return refusal && dropForGood(packet, crossing, refusal.reason);
  });
}

/** Each takes a batch that is not empty. */
export const BOXES: Readonly<Record<BoxKind, (batch: Batch, context: BoxContext) => void>> = {
  router: route,
  bridge,
  nat,
  'block-udp': blockUdp,
  firewall: filter,
};
