// Hands the encapsulator's packets to the kernel.
//
// A packet whose outer checksum is left to offload goes through a UDP socket, without its outer headers, and
// a run of like packets goes as one message (UDP GSO). Any other goes whole through a raw socket: GRE, a zero
// or derived checksum, or a source port that is not ours to choose.

import { constants } from 'node:os';
import { Meter } from '@underpass/checksum';
import type { Address } from '@underpass/codecs';
import { ip, sameAddress, udp } from '@underpass/codecs/wire';
import {
  type Arena,
  Batch,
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
  type Socket,
} from '@underpass/linux';
import type { Log } from '@underpass/service-kit';
import type { Counters } from '../counters.ts';
import type { RecentPackets } from '../overlay/too-big.ts';
import { locatorOf, sourceOf } from '../site.ts';
import type { OneToOneNat } from './nat.ts';
import { pathMtu } from './path-mtu.ts';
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
  readonly #queue = new Batch();
  /** Of each packet in the queue. */
  readonly #tunnels: Tunnel[] = [];
  readonly #mayFragment: boolean[] = [];
  /** For each message in the outbox, where in the queue the next one starts. */
  readonly #ends = new Int32Array(MESSAGES_A_CALL);
  /** What follows the only packet in the queue. */
  #train: Train | undefined;
  #retries = 0;

  constructor(options: SenderOptions) {
    this.#options = options;
    this.#arenaAddress = addressOf(options.arena.bytes);
    this.gso = options.gso;
  }

  /** The packet must stay in the arena until `flush`. */
  add(packet: Packet, tunnel: Tunnel, mayFragment: boolean): void {
    this.#mayFragment[this.#queue.count] = mayFragment;
    this.#tunnels[this.#queue.count] = tunnel;
    this.#queue.add(packet);
  }

  flush(): void {
    for (let next = 0; next < this.#queue.count; ) next = this.#sendFrom(next);
    this.#queue.clear();
  }

  /** Whether the tunnel's packets leave by UDP sockets, and so can go in trains. */
  takesTrains(tunnel: Tunnel): boolean {
    return this.gso && this.#options.sockets.get(tunnel.version)?.udp.has(tunnel.sourcePort(0)) === true;
  }

  /** Sends what waits, and then the packet and its train as one message. */
  sendTrain(packet: Packet, train: Train, tunnel: Tunnel): void {
    this.flush();
    this.#train = train;
    this.add(packet, tunnel, false);
    this.flush();
    this.#train = undefined;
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

  /** Makes one system call, and returns the first packet that it did not deal with. */
  #sendFrom(first: number): number {
    const outbox = this.#outbox;
    const socket = this.#socketFor(this.#queue.at(first));
    if (!socket) {
      this.#drop(first, first + 1, 'io-error');
      return first + 1;
    }
    if (this.#mustFragment(first)) return this.#sendInFragments(first, socket);
    let next = first;
    do {
      const packet = this.#queue.at(next);
      next = packet.checksum === 'partial' ? this.#addDatagrams(next, this.gso) : this.#addWhole(next);
      this.#ends[outbox.count - 1] = next;
    } while (next < this.#queue.count && !outbox.isFull && this.#goesBy(next, socket));

    const sent = outbox.send(socket.fd);
    if (sent <= 0) return this.#recover(errno(), first, this.#ends[0] ?? next);
    this.#retries = 0;
    this.#options.counters.transfers.socketSend += sent;
    return this.#ends[sent - 1] ?? next;
  }

  #goesBy(index: number, socket: Socket): boolean {
    return this.#socketFor(this.#queue.at(index)) === socket && !this.#mustFragment(index);
  }

  #mustFragment(index: number): boolean {
    const { length, checksum } = this.#queue.at(index);
    return (
      this.#mayFragment[index] === true && checksum === 'partial' && length > (this.#tunnels[index]?.mtu ?? 0)
    );
  }

  #sendInFragments(index: number, socket: Socket): number {
    const { mtuDiscovery } = ipOptions(versionOf(this.#queue.at(index)));
    this.#addDatagrams(index, false);
    socket.set(mtuDiscovery, NEVER_DISCOVER);
    const code = this.#outbox.send(socket.fd) > 0 ? 0 : errno();
    socket.set(mtuDiscovery, ALWAYS_DISCOVER);
    if (code !== 0) return this.#recover(code, index, index + 1);
    this.#options.counters.transfers.socketSend++;
    return index + 1;
  }

  /** Leaves the packet `partial` only if the socket is a UDP one. */
  #socketFor(packet: Packet): Socket | undefined {
    const version = versionOf(packet);
    const sockets = this.#options.sockets.get(version);
    if (packet.checksum !== 'partial') return sockets?.raw;
    const socket = sockets?.udp.get(packet.view.getUint16(packet.checksumStart + udp.Field.sourcePort));
    if (socket) return socket;
    completeChecksum(packet, this.meter);
    return sockets?.raw;
  }

  #addWhole(index: number): number {
    const packet = this.#queue.at(index);
    const tunnel = this.#tunnels[index];
    const version = versionOf(packet);
    if (tunnel) this.#options.nat.rewriteSource(packet, tunnel);
    this.#outbox.begin(version, packet.view, destinationOf(packet), 0);
    // The kernel does not look in the header for the source by which routing rules select.
    this.#outbox.setSource(version, packet.view, packet.start + ip.addressesField(version));
    this.#outbox.addPart(this.#arenaAddress + packet.start, packet.length);
    return index + 1;
  }

  #addDatagrams(first: number, gso: boolean): number {
    const outbox = this.#outbox;
    const head = this.#queue.at(first);
    const { view, start, checksumStart: header } = head;
    const version = versionOf(head);
    outbox.begin(version, view, destinationOf(head), view.getUint16(header + udp.Field.destinationPort));
    const source = start + ip.addressesField(version);
    const bind = this.#options.nat.bindAt(view, source, addressLength(version));
    outbox.setSource(version, bind ?? view, bind ? 0 : source);
    outbox.setOption(ipOptions(version).trafficClass, ip.trafficClass(view, start));
    outbox.setOption(ipOptions(version).ttl, ip.ttl(view, start));

    const headers = header + udp.HEADER_LENGTH - start;
    const end = gso ? this.#endOfRun(first, headers) : first + 1;
    const train = this.#train;
    if (end > first + 1 || train) outbox.setSegmentSize(head.length - headers);
    for (let index = first; index < end; index++) {
      const packet = this.#queue.at(index);
      outbox.addPart(this.#arenaAddress + packet.start + headers, packet.length - headers);
    }
    for (let span = 0; train && span < train.spanCount; span++)
      outbox.addPart(this.#arenaAddress + train.startOf(span), train.lengthOf(span));
    return end;
  }

  /** A run's datagrams have the same outer headers and length, though the last may be shorter. */
  #endOfRun(first: number, headers: number): number {
    const head = this.#queue.at(first);
    const limit = Math.min(this.#queue.count, first + MOST_TRAIN_SEGMENTS);
    let length = head.length;
    for (let index = first + 1; index < limit; index++) {
      const packet = this.#queue.at(index);
      length += packet.length - headers;
      if (packet.length > head.length || length > ip.MAX_LENGTH || !haveSameHeaders(head, packet))
        return index;
      if (packet.length < head.length) return index + 1;
    }
    return limit;
  }

  /** Deals with the failure of the message that held the packets in `[first, end)`. */
  #recover(code: number, first: number, end: number): number {
    // The error may be one that ICMP reported of an earlier datagram.
    const isFull = code === EAGAIN || code === ENOBUFS;
    if (!isFull && this.takeErrors() && this.#retries++ < MOST_RETRIES) return first;
    this.#retries = 0;
    // Older kernels call a GSO message that exceeds the MTU merely invalid.
    const couldFragment = this.#mustFragment(first);
    if ((code === EMSGSIZE || code === EINVAL) && this.#lowerMtu(first)) {
      if (!couldFragment && this.#mustFragment(first)) return first;
      this.#drop(first, end, 'too-big');
    } else if ((end > first + 1 || this.#train) && (code === EIO || code === EINVAL)) {
      this.#options.log.warn(
        `UDP GSO fails here (${describeErrno(code)}), so datagrams will be sent one by one`,
      );
      this.gso = false;
      if (!this.#train) return first;
      this.#drop(first, end, 'io-error');
    } else {
      this.#drop(first, end, REASONS[code] ?? 'io-error');
    }
    return end;
  }

  #drop(first: number, end: number, reason: DropReason): void {
    const tunnel = this.#tunnels[first];
    if (tunnel) this.#options.onDrop(tunnel, reason, this.#train?.segments ?? end - first);
  }

  /** Returns whether the packet exceeds its path's MTU. If so, its sender is told. */
  #lowerMtu(index: number): boolean {
    const packet = this.#queue.at(index);
    const tunnel = this.#tunnels[index];
    const at = destinationOf(packet);
    const mtu =
      tunnel && this.#pathMtu(tunnel, packet.memory.bytes.subarray(at, at + addressLength(tunnel.version)));
    if (!tunnel || mtu === undefined || packet.length <= mtu) return false;
    tunnel.mtu = Math.min(tunnel.mtu, mtu);
    if (!this.#mayFragment[index])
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

function versionOf({ kind }: Packet): number {
  return kind === 'ipv4' ? 4 : 6;
}

function destinationOf(packet: Packet): number {
  const version = versionOf(packet);
  return packet.start + ip.addressesField(version) + addressLength(version);
}

function haveSameHeaders(head: Packet, packet: Packet): boolean {
  const { view, start } = head;
  if (packet.checksum !== 'partial' || packet.kind !== head.kind) return false;
  const shift = packet.start - start;
  const portsEnd = head.checksumStart + udp.Field.length;
  for (let at = start + ip.addressesField(versionOf(head)); at < portsEnd; at += 4) {
    if (view.getInt32(at) !== view.getInt32(at + shift)) return false;
  }
  return (
    ip.trafficClass(view, start) === ip.trafficClass(view, packet.start) &&
    ip.ttl(view, start) === ip.ttl(view, packet.start)
  );
}
