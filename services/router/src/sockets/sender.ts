// Hands the encapsulator's packets to the kernel.
//
// A packet whose outer checksum is left to offload goes through a UDP socket, without its outer headers. Any other
// goes whole through a raw socket: GRE, a zero or derived checksum, or a source port that is not ours to choose.
//
// Packets wait in a queue for each socket until `flush`. A socket then needs one system call however the flows were
// interleaved, and a run of similar datagrams goes as one message (UDP GSO). A flow keeps its order, because all of
// its packets have one source port and so one queue.

import { constants } from 'node:os';
import { Meter } from '@underpass/checksum';
import type { Address } from '@underpass/codecs';
import { ip, sameAddress, udp } from '@underpass/codecs/wire';
import {
  type Arena,
  completeChecksum,
  type DropReason,
  MOST_TRAIN_SEGMENTS,
  type Packet,
  type Train,
  type Tunnel,
} from '@underpass/dataplane';
import {
  ALWAYS_DISCOVER,
  addressLength,
  addressOf,
  describeErrno,
  errno,
  type IcmpError,
  ipOptions,
  NEVER_DISCOVER,
  Outbox,
} from '@underpass/linux';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import type { RecentPackets } from '../overlay/too-big.ts';
import { locatorOf, sourceOf } from '../site.ts';
import type { OneToOneNat } from './nat.ts';
import { pathMtu } from './path-mtu.ts';
import { type Outgoing, type SendQueue, versionOf } from './send-queue.ts';
import type { SendingSockets } from './sending-sockets.ts';

const { EAGAIN, EHOSTUNREACH, EINVAL, EIO, EMSGSIZE, ENETUNREACH, ENOBUFS } = constants.errno;

const MESSAGES_A_CALL = 64;
const MOST_RETRIES = 4;

const REASONS: Readonly<Record<number, DropReason>> = {
  [EAGAIN]: 'queue-full',
  [ENOBUFS]: 'queue-full',
  [ENETUNREACH]: 'no-route',
  [EHOSTUNREACH]: 'no-route',
};

export interface SenderOptions {
  readonly arena: Arena;
  /** By IP version. */
  readonly sockets: ReadonlyMap<number, SendingSockets>;
  readonly nat: OneToOneNat;
  readonly gso: boolean;
  readonly recent: RecentPackets;
  readonly counters: Counters;
  readonly log: Log;
  readonly onDrop: (tunnel: Tunnel, reason: DropReason, packets: number) => void;
  /** An ICMP error other than "too big". */
  readonly onUnreachable: (error: IcmpError) => void;
}

export class Sender {
  readonly meter = new Meter();
  gso: boolean;
  readonly #options: SenderOptions;
  readonly #arenaAddress: number;
  readonly #outbox = new Outbox(MESSAGES_A_CALL, 2 * MOST_TRAIN_SEGMENTS);
  /** The queues that hold packets are the first `#waitingCount` of these. */
  readonly #waiting: SendQueue[] = [];
  #waitingCount = 0;
  /** For each message in the outbox, where in its queue the next one starts. */
  readonly #ends = new Int32Array(MESSAGES_A_CALL);
  #retries = 0;

  constructor(options: SenderOptions) {
    this.#options = options;
    this.#arenaAddress = addressOf(options.arena.bytes);
    this.gso = options.gso;
  }

  /**
   * The packet must stay in the arena until `flush`. So must `rest`, the segments that follow it, which may be given
   * only if `canSegment` allows.
   */
  add(packet: Packet, tunnel: Tunnel, mayFragment: boolean, rest?: Train): void {
    const queue = this.#queueFor(packet);
    if (!queue) {
      this.#options.onDrop(tunnel, 'io-error', 1);
      return;
    }
    if (queue.count === 0) {
      // Only by changing between a raw socket and a UDP one could a flow overtake itself.
      if (this.#waiting[0]?.isRaw !== queue.isRaw) this.flush();
      this.#waiting[this.#waitingCount++] = queue;
    }
    queue.add(packet, tunnel, mayFragment, rest);
  }

  flush(): void {
    for (let index = 0; index < this.#waitingCount; index++) {
      const queue = this.#waiting[index] as SendQueue;
      for (let next = 0; next < queue.count; ) next = this.#sendFrom(queue, next);
      queue.clear();
    }
    this.#waitingCount = 0;
  }

  /** Whether the tunnel's packets leave by UDP sockets on which the kernel cuts messages into datagrams. */
  canSegment(tunnel: Tunnel): boolean {
    return this.gso && this.#options.sockets.get(tunnel.version)?.udp.has(tunnel.sourcePort(0)) === true;
  }

  /** Acts on the ICMP errors that have come, and returns whether there were any. It allocates in the arena. */
  takeErrors(): boolean {
    const errors = [...this.#options.sockets.values()].flatMap((sockets) => sockets.takeErrors());
    for (const error of errors) {
      if (error.errno === EMSGSIZE) this.#takeTooBig(error);
      else this.#options.onUnreachable(error);
    }
    return errors.length > 0;
  }

  /** If the packet must go through the raw socket, this finishes its checksum. */
  #queueFor(packet: Packet): SendQueue | undefined {
    const sockets = this.#options.sockets.get(versionOf(packet));
    if (packet.checksum !== 'partial') return sockets?.raw;
    const queue = sockets?.udp.get(packet.view.getUint16(packet.checksumStart + udp.Field.sourcePort));
    if (queue) return queue;
    completeChecksum(packet, this.meter);
    return sockets?.raw;
  }

  /** Makes one system call, and returns the first entry that it did not deal with. */
  #sendFrom(queue: SendQueue, first: number): number {
    const outbox = this.#outbox;
    if (mustFragment(queue.at(first))) return this.#sendInFragments(queue, first);
    let next = first;
    do {
      const end = this.gso && !queue.isRaw ? queue.endOfRun(next) : next + 1;
      this.#addMessage(queue, next, end);
      this.#ends[outbox.count - 1] = next = end;
    } while (next < queue.count && !outbox.isFull && !mustFragment(queue.at(next)));

    const sent = outbox.send(queue.socket.fd);
    if (sent <= 0) return this.#recover(errno(), queue, first, this.#ends[0] ?? next);
    this.#retries = 0;
    this.#options.counters.transfers.socketSend += sent;
    return this.#ends[sent - 1] ?? next;
  }

  #sendInFragments(queue: SendQueue, index: number): number {
    const { socket } = queue;
    const { mtuDiscovery } = ipOptions(versionOf(queue.at(index).packet));
    this.#addMessage(queue, index, index + 1);
    socket.set(mtuDiscovery, NEVER_DISCOVER);
    const code = this.#outbox.send(socket.fd) > 0 ? 0 : errno();
    socket.set(mtuDiscovery, ALWAYS_DISCOVER);
    if (code !== 0) return this.#recover(code, queue, index, index + 1);
    this.#options.counters.transfers.socketSend++;
    return index + 1;
  }

  /** Puts the entries in `[first, end)` into the outbox as one message. */
  #addMessage(queue: SendQueue, first: number, end: number): void {
    const head = queue.at(first);
    if (queue.isRaw) this.#beginPacket(head);
    else this.#beginDatagrams(head);
    if (end > first + 1 || head.datagrams > 1) this.#outbox.setSegmentSize(head.size);
    queue.addParts(first, end, this.#outbox, this.#arenaAddress);
  }

  #beginPacket({ packet, tunnel }: Outgoing): void {
    const version = versionOf(packet);
    this.#options.nat.rewriteSource(packet, tunnel);
    this.#outbox.begin(version, packet.view, destinationOf(packet), 0);
    // The kernel does not look in the header for the source by which routing rules select.
    this.#outbox.setSource(version, packet.view, packet.start + ip.addressesField(version));
  }

  #beginDatagrams({ packet }: Outgoing): void {
    const outbox = this.#outbox;
    const { view, start, checksumStart: header } = packet;
    const version = versionOf(packet);
    outbox.begin(version, view, destinationOf(packet), view.getUint16(header + udp.Field.destinationPort));
    const source = start + ip.addressesField(version);
    const bind = this.#options.nat.bindAt(view, source, addressLength(version));
    outbox.setSource(version, bind ?? view, bind ? 0 : source);
    outbox.setOption(ipOptions(version).trafficClass, ip.trafficClass(view, start));
    outbox.setOption(ipOptions(version).ttl, ip.ttl(view, start));
  }

  /** Deals with the failure of the message that held the entries in `[first, end)`. Returns where to go on. */
  #recover(code: number, queue: SendQueue, first: number, end: number): number {
    // The error may be one that ICMP reported of an earlier datagram.
    const isFull = code === EAGAIN || code === ENOBUFS;
    if (!isFull && this.takeErrors() && this.#retries++ < MOST_RETRIES) return first;
    this.#retries = 0;
    const head = queue.at(first);
    const couldFragment = mustFragment(head);
    // Older kernels call a GSO message that exceeds the MTU merely invalid.
    if ((code === EMSGSIZE || code === EINVAL) && this.#lowerMtu(head)) {
      if (!couldFragment && mustFragment(head)) return first;
      // The message's other flows are tried again, so that each of their senders is told too.
      let next = first + 1;
      while (next < end && queue.at(next).packet.flowHash === head.packet.flowHash) next++;
      return this.#drop(queue, first, next, 'too-big');
    }
    const isSegmented = end > first + 1 || head.datagrams > 1;
    if (!isSegmented || (code !== EIO && code !== EINVAL))
      return this.#drop(queue, first, end, REASONS[code] ?? 'io-error');
    if (this.gso)
      this.#options.log.warn(
        `UDP GSO fails here (${describeErrno(code)}), so datagrams will be sent one by one`,
      );
    this.gso = false;
    return head.datagrams === 1 ? first : this.#drop(queue, first, first + 1, 'io-error');
  }

  /** Returns `end`. */
  #drop(queue: SendQueue, first: number, end: number, reason: DropReason): number {
    for (let index = first; index < end; index++) {
      const { tunnel, datagrams } = queue.at(index);
      this.#options.onDrop(tunnel, reason, datagrams);
    }
    return end;
  }

  /** Returns whether the packet exceeds its path's MTU. If so, its sender is told. */
  #lowerMtu({ packet, tunnel, mayFragment }: Outgoing): boolean {
    const at = destinationOf(packet);
    const mtu = this.#pathMtu(tunnel, packet.memory.bytes.subarray(at, at + addressLength(tunnel.version)));
    if (mtu === undefined || packet.length <= mtu) return false;
    tunnel.mtu = Math.min(tunnel.mtu, mtu);
    if (!mayFragment)
      this.#options.recent.refuse(
        () => mtu,
        (other, flowHash) => other === tunnel && flowHash === packet.flowHash,
      );
    return true;
  }

  #pathMtu(tunnel: Tunnel, destination: Address): number | undefined {
    return pathMtu(destination, this.#options.nat.bindOf(sourceOf(tunnel)));
  }

  /** The kernel has judged the error, so its path MTU is used rather than the error's own. */
  #takeTooBig({ destination, port, socket }: IcmpError): void {
    const sourcePort = port === 0 ? 0 : socket.port;
    const tunnel = this.#options.recent.refuse(
      (other) => this.#pathMtu(other, destination),
      (other, flowHash) =>
        other.sourcePort(flowHash) === sourcePort && sameAddress(locatorOf(other), destination),
    );
    if (tunnel) this.#options.onDrop(tunnel, 'too-big', 1);
  }
}

/** The kernel fragments only what a UDP socket sends, and only such a packet is still `partial`. */
function mustFragment({ packet, tunnel, mayFragment }: Outgoing): boolean {
  return mayFragment && packet.checksum === 'partial' && packet.length > tunnel.mtu;
}

function destinationOf(packet: Packet): number {
  const version = versionOf(packet);
  return packet.start + ip.addressesField(version) + addressLength(version);
}
