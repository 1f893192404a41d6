// Captures a run's own packets on all of the node's devices, and finds the request that each one concerns.

import { constants } from 'node:os';
import type { Address } from '@underpass/codecs';
import { Protocol, sameAddress, tcp } from '@underpass/codecs/wire';
import { mentioningAny, mentioningBoth, PacketListener, PacketType, SystemError } from '@underpass/linux';
import { LIMITS } from './limits.ts';
import { Recording } from './recording.ts';
import type { Kind, Request } from './request.ts';
import { type Headers, type Sighting, SightingReader } from './sighting.ts';

const ALL_DEVICES = 0;
/** So many packets are read at a time, so that a flood cannot keep a run from ending. */
const MOST_AT_ONCE = 2000;
const KINDS: Readonly<Record<number, Kind>> = {
  [Protocol.icmp]: 'echo',
  [Protocol.icmpv6]: 'echo',
  [Protocol.tcp]: 'tcp',
  [Protocol.udp]: 'udp',
};

const holds = (bytes: Buffer, address: Address): boolean => bytes.indexOf(address) >= 0;

/** Before Linux 6.9 a socket's filter must fit in 20 KiB, and hardening of the BPF compiler makes it larger. */
function listen(filter: (depth: number) => ReturnType<typeof mentioningAny>): PacketListener {
  try {
    return new PacketListener(ALL_DEVICES, filter(LIMITS.searchedBytes));
  } catch (error) {
    if (!(error instanceof SystemError) || error.errno !== constants.errno.ENOMEM) throw error;
    return new PacketListener(ALL_DEVICES, filter(LIMITS.fewestSearchedBytes));
  }
}

export class Watcher {
  readonly recording: Recording = new Recording();
  /** The tunnel packets that carried the run's requests and ARP, and those that came back for them. */
  readonly left: Sighting[] = [];
  readonly returned: Sighting[] = [];
  /** The other tunnel packets that were recorded after `overhear`. */
  readonly overheard: Sighting[] = [];
  /** The ICMP errors that quote such a tunnel packet. */
  readonly outerErrors: Headers[] = [];
  readonly #source: Address;
  readonly #target: Address;
  readonly #reader: SightingReader;
  readonly #listener: PacketListener;
  readonly #requests = new Map<string, Request[]>();
  readonly #fragmented = new Set<string>();
  #eavesdropper: PacketListener | undefined;

  constructor(source: Address, target: Address, ports: ReadonlyMap<number, string>) {
    this.#source = source;
    this.#target = target;
    this.#reader = new SightingReader(ports);
    this.#listener = listen((depth) => mentioningBoth(source, target, depth));
  }

  /** If the kernel had no room for some packets, then a request may seem unanswered that was not. */
  get hasMissedPackets(): boolean {
    return this.#listener.drops > 0 || this.recording.count >= LIMITS.recorded;
  }

  expect(request: Request): void {
    const key = `${request.kind} ${request.sourcePort}`;
    this.#requests.set(key, [...(this.#requests.get(key) ?? []), request]);
  }

  /**
   * From now on, records the headers of the other tunnel packets that mention these addresses, since what the far
   * end sends can show why it does not answer. The run's own packets are no longer recorded: those that follow are
   * altered on purpose, and would read as faults.
   */
  overhear(addresses: readonly Address[]): void {
    this.#eavesdropper = listen((depth) => mentioningAny(addresses, depth));
  }

  /** Takes in the packets that have been captured since the last call. */
  read(): void {
    for (const sighting of this.#sightings(this.#listener)) this.#take(sighting);
    if (!this.#eavesdropper || this.overheard.length >= LIMITS.overheard) return;
    for (const sighting of this.#sightings(this.#eavesdropper)) {
      if (!sighting.outer || this.#isBetweenEnds(sighting)) continue;
      this.recording.add(sighting.tapped, sighting.headersLength);
      if (this.overheard.push(sighting) === LIMITS.overheard) break;
    }
    if (this.overheard.length === LIMITS.overheard) this.#eavesdropper.close();
  }

  close(): void {
    this.#listener.close();
    if (this.overheard.length < LIMITS.overheard) this.#eavesdropper?.close();
  }

  *#sightings(listener: PacketListener): Generator<Sighting> {
    for (let count = 0; count < MOST_AT_ONCE; count++) {
      const tapped = listener.read();
      if (!tapped) return;
      yield this.#reader.read(tapped);
    }
  }

  #take(sighting: Sighting): void {
    const { tapped, outer, inner, fragmentOf } = sighting;
    const asked = inner && !inner.quoted ? this.#requestIn(inner) : undefined;
    const answered = inner && (inner.quoted ? this.#requestIn(inner.quoted) : this.#requestAnsweredBy(inner));
    const isOuterError = inner?.quoted && !outer && !answered && this.#quotesTunnel(inner.quoted);
    const isResolution = (!inner || inner.icmp === 'other') && this.#isBetweenEnds(sighting);
    const isFragment = fragmentOf !== undefined && this.#fragmented.has(fragmentOf);
    if (!asked && !answered && !isOuterError && !isResolution && !isFragment) return;
    if (this.recording.count >= LIMITS.recorded) return;

    const packet = this.#eavesdropper ? undefined : this.recording.add(tapped);
    if (fragmentOf !== undefined) this.#fragmented.add(fragmentOf);
    if (outer) (tapped.isOutgoing ? this.left : this.returned).push(sighting);
    if (isOuterError && !tapped.isOutgoing) this.outerErrors.push(inner);
    if (asked && tapped.isOutgoing && !asked.wrapped) {
      asked.packet = packet;
      asked.wasUnfinished ||= tapped.isUnfinished;
      if (outer) asked.wrapped = sighting;
    }
    if (answered && inner && !tapped.isOutgoing) this.#settle(answered, sighting, inner);
  }

  /** An answer counts once it is out of the tunnel and addressed to this host, as it must be for any program. */
  #settle(request: Request, sighting: Sighting, answer: Headers): void {
    const { tapped, outer } = sighting;
    if (answer.icmp === 'too-big' && outer) request.tooBigFor = answer.source;
    if (outer && !answer.quoted) request.returned = sighting;
    if (outer || tapped.packetType !== PacketType.thisHost) return;
    const isReset = ((answer.tcpFlags ?? 0) & tcp.Flag.rst) !== 0;
    // A SYN-ACK may be sent again, but nothing repeats a reset or an echo reply of its own accord.
    if (request.arrival?.device === tapped.device && (isReset || answer.icmp === 'reply'))
      request.isAnsweredTwice = true;
    if (request.answer) return;
    if (answer.icmp === 'time-exceeded') request.expiredAt = answer.source;
    if (!sameAddress(answer.source, request.destination)) return;
    if (answer.quoted && answer.icmp !== 'unreachable') return;
    request.arrival = { device: tapped.device, place: this.recording.count };
    request.answer = answer.quoted ? 'refusal' : isReset ? 'reset' : 'reply';
    request.roundTripMs = tapped.seconds * 1e3 + tapped.nanoseconds / 1e6 - request.sentAt;
  }

  /** The kernel frees a refused connection's port at once, so of several that fit, the latest is meant. */
  #candidates(protocol: number, ownPort: number, peer: Address): Request[] {
    const requests = this.#requests.get(`${KINDS[protocol]} ${ownPort}`) ?? [];
    return requests.filter(({ destination }) => sameAddress(destination, peer));
  }

  #requestIn({ protocol, sourcePort, destination, sequence, icmp }: Headers): Request | undefined {
    if (icmp && icmp !== 'request') return undefined;
    return this.#candidates(protocol, sourcePort, destination).findLast(
      (request) => (request.sequence ?? sequence) === sequence,
    );
  }

  #requestAnsweredBy({
    protocol,
    port,
    source,
    sequence,
    acknowledgment,
    icmp,
  }: Headers): Request | undefined {
    if (icmp && icmp !== 'reply') return undefined;
    // A reset acknowledges the data that a SYN carried, and a SYN-ACK does not.
    const fits = (sent: number, length: number): boolean =>
      icmp ? sent === sequence : ((acknowledgment ?? sent) - sent - 1) >>> 0 <= length;
    return this.#candidates(protocol, port, source).findLast(
      (request) => request.sequence === undefined || fits(request.sequence, request.length),
    );
  }

  #quotesTunnel({ source, destination }: Headers): boolean {
    return this.left.some(
      ({ outer }) =>
        outer && sameAddress(outer.source, source) && sameAddress(outer.destination, destination),
    );
  }

  /** Whether the packet, or what its tunnel carries, names both the source and the target. */
  #isBetweenEnds({ tapped, outer }: Sighting): boolean {
    const carried = tapped.bytes.subarray(outer?.start);
    return holds(carried, this.#source) && holds(carried, this.#target);
  }
}
