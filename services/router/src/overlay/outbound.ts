import { formatAddress } from '@underpass/codecs';
import type { Eid } from '@underpass/codecs/lisp-control';
import { ethernet } from '@underpass/codecs/wire';
import {
  type Arena,
  Batch,
  classify,
  Encapsulator,
  instanceOf,
  type Packet,
  type SiteSettings,
  type Tunnel,
} from '@underpass/dataplane';
import type { Device } from '@underpass/linux';
import type { Itr } from '@underpass/mapping';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import { locatorOf } from '../site.ts';
import type { GteClients } from '../underlay/gte-client.ts';
import type { Sender } from '../underlay/sender.ts';
import { hasIpEid } from './bridging.ts';
import { SavedPacket } from './saved-packet.ts';
import { canFragmentOuter, LEAST_IPV6_MTU, leastOuterMtu, type RecentPackets } from './too-big.ts';
import { LONGEST_WAIT_MS, type Waiting, WaitingRoom } from './waiting-room.ts';

/** After this many reads, the sockets get their turn. */
const READS_A_TURN = 32;
/** Sending this much at once keeps a large packet in the cache from its read to its send. */
const BYTES_A_SEND = 32 * 1024;

export interface OutboundParts {
  readonly arena: Arena;
  readonly device: Device;
  readonly site: SiteSettings;
  readonly itr: Itr;
  readonly sender: Sender;
  readonly streams: GteClients;
  readonly recent: RecentPackets;
  readonly counters: Counters;
  readonly log: Log;
  /** An EID of each site to which frames are flooded. */
  readonly floodList: readonly Eid[];
}

/** From the device into the tunnels. */
export class Outbound {
  readonly encapsulator: Encapsulator;
  readonly waitingRoom = new WaitingRoom();
  readonly #parts: OutboundParts;
  readonly #wrapped = new Batch();
  readonly #tooNarrow = new WeakSet<Tunnel>();

  constructor(parts: OutboundParts) {
    this.#parts = parts;
    this.encapsulator = new Encapsulator(parts.arena);
  }

  readDevice(): void {
    const { arena, device, counters } = this.#parts;
    let bytes = 0;
    arena.reset();
    for (let reads = 0; reads < READS_A_TURN; reads++) {
      const packet = device.read();
      if (!packet) break;
      counters.transfers.deviceRead++;
      bytes += packet.length;
      this.#take(packet);
      if (bytes < BYTES_A_SEND) continue;
      this.#flush();
      bytes = 0;
    }
    this.#flush();
  }

  /** For when the ITR has news. */
  retryWaiting(): void {
    this.#flush();
    for (const waiting of this.waitingRoom.takeAll()) {
      this.#route(waiting.packet.restore(this.#parts.arena), waiting.toward, waiting);
      this.#flush();
    }
  }

  tick(now: number): void {
    const expired = this.waitingRoom.expire(now);
    if (expired > 0) this.#parts.counters.drop('mapping-timeout', expired);
  }

  #take(packet: Packet): void {
    if (!classify(packet)) this.#parts.counters.drop('malformed-packet');
    else if (packet.kind === 'ethernet' && ethernet.isForGroup(packet.view, packet.start))
      this.#flood(packet);
    else this.#route(packet);
  }

  #route(packet: Packet, toward?: Eid, waited?: Waiting): void {
    const { itr, counters } = this.#parts;
    const way =
      toward || waited ? itr.route(packet, { toward, again: waited !== undefined }) : itr.route(packet);
    if (typeof way !== 'string') this.#wrap(packet, way);
    else if (way === 'wait') this.#hold(packet, toward, waited);
    else if (way === 'no-mapping' && !toward && packet.kind === 'ethernet' && !hasIpEid(packet))
      this.#flood(packet);
    else counters.drop(way);
  }

  /** Head-end replication. */
  #flood(frame: Packet): void {
    const { arena, site, floodList, counters } = this.#parts;
    const instance = instanceOf(frame, site);
    const targets = floodList.filter((eid) => eid.instance === instance);
    if (targets.length === 0) counters.drop('no-mapping');
    const saved = new SavedPacket(frame);
    for (const target of targets) {
      this.#route(saved.restore(arena), target);
      this.#flush();
    }
  }

  #hold(packet: Packet, toward: Eid | undefined, waited: Waiting | undefined): void {
    if (this.waitingRoom.isFull) {
      this.#parts.counters.drop('queue-full');
      return;
    }
    const deadline = performance.now() + LONGEST_WAIT_MS;
    this.waitingRoom.add(waited ?? { packet: new SavedPacket(packet), toward, deadline });
  }

  #wrap(packet: Packet, tunnel: Tunnel): void {
    const { sender, streams, counters, recent, device } = this.#parts;
    const wrapped = this.#wrapped;
    const { length } = packet;
    const { mtu } = tunnel;
    const least = packet.ip.version === 6 && !tunnel.stream ? this.#leastMtu(packet, tunnel) : 0;
    if (!tunnel.stream) recent.note(packet, tunnel, device);
    wrapped.clear();
    tunnel.mtu = Math.max(mtu, least);
    this.encapsulator.encapsulate(packet, tunnel, wrapped);
    tunnel.mtu = mtu;
    for (let index = 0; index < wrapped.count; index++) {
      if (tunnel.stream) streams.add(wrapped.at(index), tunnel);
      else sender.add(wrapped.at(index), tunnel, wrapped.at(index).length <= least);
    }
    if (wrapped.count > 0) counters.encapsulated.add(tunnel.plane, wrapped.count, length);
    counters.countVerdicts(wrapped);
  }

  /** IPv6 needs 1,280 bytes of any link, so outer packets up to the length returned may be fragmented. */
  #leastMtu(packet: Packet, tunnel: Tunnel): number {
    if (tunnel.site.gue.fragment && tunnel.plane.name === 'gue') return 0;
    const least = leastOuterMtu(packet, tunnel);
    const canFragment = canFragmentOuter(tunnel);
    if (tunnel.mtu < least && !this.#tooNarrow.has(tunnel)) {
      this.#tooNarrow.add(tunnel);
      const outcome = canFragment
        ? 'outer packets will be fragmented, which is slow'
        : 'a raw socket cannot fragment, so longer IPv6 packets are dropped: use a UDP plane with checksums, or gte';
      this.#parts.log.warn(
        `the path MTU to ${formatAddress(locatorOf(tunnel))} is ${tunnel.mtu}, and ${tunnel.plane.name} needs ` +
          `${least} to carry IPv6's ${LEAST_IPV6_MTU} bytes; ${outcome}`,
      );
    }
    return canFragment ? least : 0;
  }

  /** Voids every packet in the arena. */
  #flush(): void {
    const { arena, device, sender, counters } = this.#parts;
    const { replies } = this.encapsulator;
    sender.flush();
    for (let index = 0; index < replies.count; index++) {
      if (!device.write(replies.at(index))) counters.drop('io-error');
    }
    replies.clear();
    arena.reset();
  }
}
