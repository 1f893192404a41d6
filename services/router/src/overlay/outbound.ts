import { formatAddress } from '@underpass/codecs';
import { ethernet } from '@underpass/codecs/wire';
import {
  type Arena,
  Batch,
  classify,
  Encapsulator,
  instanceOf,
  type Packet,
  TrainCutter,
  type Tunnel,
} from '@underpass/dataplane';
import { HoldBudget, HoldQueue, type Itr, isForThisLink } from '@underpass/mapping';
import type { Peer } from '../peers/peer.ts';
import { locatorOf } from '../site.ts';
import type { SiteState } from '../site-state.ts';
import type { Exits } from '../sockets/exits.ts';
import { hasIpEid, vlanOf } from './bridging.ts';
import { SavedPacket } from './saved-packet.ts';
import { canFragmentOuter, LEAST_IPV6_MTU, leastOuterMtu, type RecentPackets } from './too-big.ts';

/** After this many reads, or this many bytes, the sockets get their turn. */
const READS_A_TURN = 256;
const BYTES_A_TURN = 2 * 1024 * 1024;
/** Packets are sent once they fill this much of the arena, so that they are still in the processor's cache. */
const BYTES_A_SEND = 256 * 1024;
/** A packet this long makes a UDP GSO message by itself, so it would gain nothing by waiting for others. */
const LONG_PACKET = 32 * 1024;

const MOST_HELD = { bytes: 4 * 1024 * 1024, packets: 1024 } as const;

/** A packet that waits for a mapping. */
interface HeldPacket {
  readonly count: 1;
  readonly size: number;
  readonly packet: SavedPacket;
  /** The site that a flooded or bridged frame is for. */
  readonly peer: Peer | undefined;
}

export interface OutboundParts {
  readonly arena: Arena;
  readonly state: SiteState;
  readonly itr: Itr;
  readonly exits: Exits;
  readonly recent: RecentPackets;
}

/** From one site's device into the tunnels. */
export class Outbound {
  readonly encapsulator: Encapsulator;
  readonly held = new HoldQueue<HeldPacket>(new HoldBudget(MOST_HELD.bytes, MOST_HELD.packets));
  readonly #parts: OutboundParts;
  readonly #state: SiteState;
  readonly #cutter: TrainCutter;
  readonly #wrapped = new Batch();
  readonly #tooNarrow = new WeakSet<Tunnel>();
  #wasBusy = false;
  #wasFragment = false;

  constructor(parts: OutboundParts) {
    this.#parts = parts;
    this.#state = parts.state;
    this.encapsulator = new Encapsulator(parts.arena);
    this.#cutter = new TrainCutter(parts.arena, this.encapsulator);
  }

  readDevice(): void {
    const { arena } = this.#parts;
    const { device, counters } = this.#state;
    let bytes = 0;
    let reads = 0;
    arena.reset();
    while (reads < READS_A_TURN && bytes < BYTES_A_TURN) {
      const packet = device.read();
      if (!packet) break;
      const { length } = packet;
      reads++;
      bytes += length;
      this.#take(packet);
      // On a quiet device, a packet does not wait for the read that would find no other.
      const isLone = reads === 1 && !this.#wasBusy;
      if (isLone || length >= LONG_PACKET || arena.used >= BYTES_A_SEND) this.#flush();
    }
    this.#flush();
    counters.transfers.deviceRead += reads;
    this.#wasBusy = reads > 1;
  }

  /** For when the ITR has news. */
  retryHeld(): void {
    this.#flush();
    for (const { item, deadline } of this.held.takeAll()) {
      this.#route(item.packet.restore(this.#parts.arena), item.peer, deadline);
      this.#flush();
    }
  }

  tick(): void {
    if (this.held.tick()) this.retryHeld();
  }

  #take(packet: Packet): void {
    const { counters } = this.#state;
    if (!classify(packet)) counters.drop('malformed-packet');
    else if (packet.kind === 'ethernet') this.#switch(packet);
    else if (isForThisLink(packet)) counters.linkLocalPackets++;
    else this.#route(packet);
  }

  #switch(frame: Packet): void {
    const { macs, plan } = this.#state;
    const { view, start } = frame;
    const vlan = vlanOf(frame);
    // Its sender is on this side now.
    if (macs.size > 0) macs.remove(vlan, view, start + ethernet.Field.source);
    const learnt = macs.size > 0 ? macs.lookup(vlan, view, start + ethernet.Field.destination) : undefined;
    if (learnt) this.#route(frame, learnt);
    else if (plan.site.isBridge || ethernet.isForGroup(view, start)) this.#flood(frame, false);
    else this.#route(frame);
  }

  /** With `peer`, the packet goes there whatever its destination. It has a `deadline` if it has been held. */
  #route(packet: Packet, peer?: Peer, deadline?: number): void {
    const { itr } = this.#parts;
    const options = peer?.routes.get(instanceOf(packet, this.#state.plan.settings));
    const route =
      peer && !options ? 'no-mapping' : itr.route(packet, deadline ? { ...options, again: true } : options);
    if (typeof route !== 'string') this.#wrap(packet, route);
    else if (route === 'wait') this.#hold(packet, peer, deadline);
    else if (route === 'no-mapping' && !peer && packet.kind === 'ethernet')
      this.#flood(packet, hasIpEid(packet, packet.ip.destination));
    else this.#state.counters.drop(route, 1, peer ?? this.#addressee(packet));
  }

  #addressee(packet: Packet): Peer | undefined {
    const { peers, plan } = this.#state;
    const { ip, memory } = packet;
    if (ip.version === 0) return undefined;
    const owner = peers.ownerOf(
      instanceOf(packet, plan.settings),
      memory.bytes,
      ip.destination,
      ip.addressLength,
    );
    return owner === 'self' ? undefined : owner;
  }

  /** Head-end replication. What comes out of a tunnel never goes into another, so there are no loops. */
  #flood(frame: Packet, onlyBridges: boolean): void {
    const { peers, plan, counters } = this.#state;
    const instance = instanceOf(frame, plan.settings);
    let saved: SavedPacket | undefined;
    for (const peer of peers.all) {
      if (!peer.routes.has(instance) || (onlyBridges && !peer.site.isBridge)) continue;
      saved ??= new SavedPacket(frame);
      this.#route(saved.restore(this.#parts.arena), peer);
      this.#flush();
    }
    if (!saved) counters.drop('no-mapping');
  }

  #hold(packet: Packet, peer: Peer | undefined, deadline: number | undefined): void {
    const refusal = this.held.whyNotHeld(deadline);
    if (refusal) this.#state.counters.drop(refusal, 1, peer ?? this.#addressee(packet));
    else this.held.add({ count: 1, size: packet.length, packet: new SavedPacket(packet), peer }, deadline);
  }

  #wrap(packet: Packet, tunnel: Tunnel): void {
    const { counters, device, peers } = this.#state;
    const peer = peers.reachedBy(tunnel);
    const { length } = packet;
    if (!tunnel.stream) this.#parts.recent.note(packet, tunnel, device);
    this.#keepOrderOfFragments(packet);
    this.#wrapped.clear();
    const sent = this.#sendTrain(packet, tunnel) || this.#sendPieces(packet, tunnel);
    counters.countVerdicts(this.#wrapped, peer);
    if (sent === 0) return;
    counters.encapsulated.of(tunnel.plane).add(sent, length);
    peer?.sent.add(sent, length);
    if (peer) peer.lastTunnel = tunnel;
  }

  /** Fragments are hashed without ports, so they wait for another socket than their flow's whole packets do. */
  #keepOrderOfFragments({ ip }: Packet): void {
    const isFragment = ip.version !== 0 && ip.fragment !== 'whole';
    if (isFragment !== this.#wasFragment) this.#parts.exits.sender.flush();
    this.#wasFragment = isFragment;
  }

  /** Returns how many outer packets it made, as does the next. */
  #sendTrain(packet: Packet, tunnel: Tunnel): number {
    const { sender } = this.#parts.exits;
    const cutter = this.#cutter;
    if (packet.segmentSize === 0 || !sender.canSegment(tunnel) || !cutter.cut(packet, tunnel, this.#wrapped))
      return 0;
    sender.add(packet, tunnel, false, cutter.train);
    return cutter.train.segments;
  }

  #sendPieces(packet: Packet, tunnel: Tunnel): number {
    const wrapped = this.#wrapped;
    const { mtu } = tunnel;
    const least = packet.ip.version === 6 && !tunnel.stream ? this.#leastMtu(packet, tunnel) : 0;
    tunnel.mtu = Math.max(mtu, least);
    this.encapsulator.encapsulate(packet, tunnel, wrapped);
    tunnel.mtu = mtu;
    for (let index = 0; index < wrapped.count; index++)
      this.#parts.exits.add(wrapped.at(index), tunnel, wrapped.at(index).length <= least);
    return wrapped.count;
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
      this.#state.log.warn(
        `the path MTU to ${formatAddress(locatorOf(tunnel))} is ${tunnel.mtu}, and ${tunnel.plane.name} needs ` +
          `${least} to carry IPv6's ${LEAST_IPV6_MTU} bytes; ${outcome}`,
      );
    }
    return canFragment ? least : 0;
  }

  /** Voids every packet in the arena. */
  #flush(): void {
    const { arena, exits } = this.#parts;
    const { device, counters } = this.#state;
    const { replies } = this.encapsulator;
    exits.sender.flush();
    for (let index = 0; index < replies.count; index++) {
      if (!device.write(replies.at(index))) counters.drop('io-error');
    }
    replies.clear();
    arena.reset();
  }
}
