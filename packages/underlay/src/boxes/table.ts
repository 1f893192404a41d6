import { formatAddress } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import type { Batch, Packet } from '@underpass/dataplane';
import type { Observer } from '../crossing.ts';
import type { BoxKind, Ipv6Header, LinkEnd } from '../settings.ts';
import { sift } from '../sift.ts';
import type { Station } from '../station.ts';
import { isCompact, translate } from './nat.ts';
import { lowerTtl } from './router.ts';

/** What a box knows besides its packets, which start at their network header. */
export interface BoxContext {
  readonly station: Station;
  readonly receiver: LinkEnd;
  readonly ipv6Header: Ipv6Header;
  readonly observer: Observer | undefined;
  onExpiry(packet: Packet): void;
}

const ROUTER_NOTES: Readonly<Record<Ipv6Header, string>> = {
  standard: 'The router lowers the TTL or hop limit by one.',
  'router-update': 'The router lowers the hop limit by one, and adds one to the network checksum.',
  'hop-copy': 'The router lowers the hop limit by one. With Hop Copy, it leaves the network checksum alone.',
};

function route(batch: Batch, { ipv6Header, observer, onExpiry }: BoxContext): void {
  sift(batch, (packet) => {
    if (lowerTtl(packet, ipv6Header)) return undefined;
    onExpiry(packet);
    return 'ttl-expired';
  });
  if (batch.count > 0) observer?.note(ROUTER_NOTES[batch.at(0).kind === 'ipv6' ? ipv6Header : 'standard']);
}

function bridge(_batch: Batch, { observer }: BoxContext): void {
  observer?.note('The bridge forwards the frame, and leaves the TTL alone.');
}

function nat(batch: Batch, { station, receiver, observer }: BoxContext): void {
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

function blockUdp(batch: Batch, { observer }: BoxContext): void {
  observer?.note('The firewall passes everything but UDP.');
  sift(batch, ({ ip, view, start, end }) => {
    if (ip.parse(view, start, end) !== 'ok') return 'malformed-outer';
    return ip.protocol === Protocol.udp ? 'udp-blocked' : undefined;
  });
}

/** Each takes a batch that is not empty. */
export const BOXES: Readonly<Record<BoxKind, (batch: Batch, context: BoxContext) => void>> = {
  router: route,
  bridge,
  nat,
  'block-udp': blockUdp,
};
