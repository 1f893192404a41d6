import {
  EtherType,
  ethernet,
  IpLayout,
  identify,
  ipv4,
  Port,
  Protocol,
  tcp,
  transport,
  udp,
} from '@underpass/codecs/wire';
import type { Packet } from '@underpass/dataplane';
import { seedIn } from '@underpass/inspect';
import type { FollowedPacket } from '../follow/packet.ts';
import type { Observer } from './observer.ts';

/**
 * Hands an ordinary packet straight to the engine, which reads its outer layers anyway. Walking them first would take
 * longer than all the rest. It remembers nothing, and leaves every packet that needs a remark to the general code.
 */
export class DirectOpener {
  readonly #observer: Observer;
  readonly #ip = new IpLayout();
  readonly #inner = {
    link: 'ip' as const,
    start: 0,
    limit: 0,
    end: 0,
    tunnels: undefined as FollowedPacket['tunnels'],
  };

  constructor(observer: Observer) {
    this.#observer = observer;
  }

  /** The IP packet or frame inside a whole datagram to a plane's usual port, if nothing is amiss in either. */
  open(followed: FollowedPacket): Packet | undefined {
    const { view } = followed.arena;
    const { link, limit } = followed;
    const ip = this.#ip;
    const start = followed.start + (link === 'ethernet' ? ethernet.HEADER_LENGTH : 0);
    if (limit < followed.end || ip.parse(view, start, limit) !== 'ok') return undefined;
    const type = link === 'ethernet' ? view.getUint16(followed.start + ethernet.Field.type) : link;
    if (type !== 'ip' && type !== (ip.version === 4 ? EtherType.ipv4 : EtherType.ipv6)) return undefined;
    const header = ip.transport + udp.HEADER_LENGTH;
    if (ip.protocol !== Protocol.udp || ip.fragment !== 'whole' || header > ip.end) return undefined;

    // The engine takes LISP-L2's port for LISP-L2 alone, but in a capture it is more often VXLAN's.
    const port = view.getUint16(ip.transport + udp.Field.destinationPort);
    const plane = port === Port.lispL2 ? identify(Protocol.udp, port, view, header, ip.end)?.name : undefined;
    const inner = this.#observer.openCopy(followed.arena, plane, start, limit);
    return inner && this.#isFinished(inner, followed) ? inner : undefined;
  }

  /** Whether offload has left no checksum in it for `decap` to complete. */
  #isFinished({ view, ip }: Packet, { outline, tunnels }: FollowedPacket): boolean {
    if (ip.version === 0 || (ip.version === 4 && view.getUint16(ip.start + ipv4.Field.checksum) === 0))
      return false;
    const length = ip.end - ip.transport;
    if (ip.protocol === Protocol.tcp && ip.fragment === 'whole' && length >= tcp.HEADER_LENGTH)
      return !seedIn(
        transport.addressSum(view, ip),
        Protocol.tcp,
        length,
        view.getUint16(ip.transport + tcp.Field.checksum),
      );
    const inner = this.#inner;
    inner.start = ip.start;
    inner.limit = inner.end = ip.end;
    inner.tunnels = tunnels;
    return !outline.walkExtent(inner, inner).looksUnfinished();
  }
}
