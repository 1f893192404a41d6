// TCP segments that a UDP socket gave end to end, on their way to a kernel as one packet. No payload is moved.

import type { Arena } from '../arena.ts';
import { locateIp } from '../classify.ts';
import type { Decapsulator } from '../decapsulator.ts';
import { verifyTransport } from '../offload/checksum.ts';
import {
  continues,
  endsRun,
  flagsOf,
  mergeableLength,
  type Progress,
  same,
  sealPartial,
} from '../offload/merge.ts';
import { Packet } from '../packet.ts';
import { MOST_TRAIN_SEGMENTS, Train } from './train.ts';

/** Of a datagram, from its tunnel header to its TCP options. */
const MOST_HEADER_BYTES = 256;

export class TrainJoiner {
  /** The payload of each segment but the first. */
  readonly train: Train = new Train();
  readonly #arena: Arena;
  readonly #decapsulator: Decapsulator;
  /** The first segment as it came, and the one that is being compared with it. Both start at their IP headers. */
  readonly #run: Progress;
  readonly #next: Packet;
  /** The datagram, and where its headers were copied to. */
  #start = 0;
  #end = 0;
  #copy = 0;

  /** The decapsulator must have the role `router`. */
  constructor(arena: Arena, decapsulator: Decapsulator) {
    this.#arena = arena;
    this.#decapsulator = decapsulator;
    this.#run = { head: new Packet(arena), count: 0, segmentSize: 0, payloadLength: 0 };
    this.#next = new Packet(arena);
  }

  /** Call it before a datagram is decapsulated, which may change its headers. Returns false if there is no room. */
  remember({ start, end }: Packet): boolean {
    if (!this.#arena.fits(1, MOST_HEADER_BYTES)) return false;
    this.#start = start;
    this.#end = end;
    this.#copy = this.#arena.allocate(MOST_HEADER_BYTES, 'ipv4', 0).start;
    this.#arena.copy(this.#copy, start, Math.min(end, start + MOST_HEADER_BYTES));
    return true;
  }

  /**
   * `packet` came out of that datagram, and more datagrams of its size lie behind it up to `end`. Takes as many as
   * have the same headers and that a `Merger` would merge with it. If it takes any, it returns true, and `packet`
   * with `train` behind it is the merged packet.
   */
  join(packet: Packet, end: number): boolean {
    const { train } = this;
    const run = this.#run;
    const next = this.#next;
    const { meter, arrival } = this.#decapsulator;
    const size = this.#end - this.#start;
    const isRemote = packet.checksum === 'partial' && arrival.remoteCount === 1;
    if (!this.#begin(packet, isRemote)) return false;

    const network = packet.ip.start - this.#start;
    let flags = flagsOf(packet);
    for (let at = this.#end; at < end && run.count < MOST_TRAIN_SEGMENTS; at += size) {
      next.start = at + network;
      next.end = Math.min(at + size, end);
      const isAlike =
        next.start < next.end && same(packet.view, at - this.#copy, this.#copy, this.#copy + network);
      const length = isAlike && locateIp(next) ? mergeableLength(next, meter) : 0;
      if (length === 0 || !continues(run, next, length)) break;
      if (!isRemote && verifyTransport(next, next.ip, meter) !== 'good') break;
      train.addSpan(next.end - length, length);
      run.count++;
      run.payloadLength += length;
      flags |= flagsOf(next);
      if (endsRun(next, length, run.segmentSize)) break;
    }
    train.segments = run.count;
    if (run.count > 1) sealPartial(packet, packet.end + train.bytes, flags, run.segmentSize, meter);
    return run.count > 1;
  }

  #begin(packet: Packet, isRemote: boolean): boolean {
    const { meter, arrival } = this.#decapsulator;
    const { ip } = packet;
    const isTrusted = isRemote ? packet.checksumStart === ip.transport : packet.checksum === 'unnecessary';
    // As for a template, the tunnel header alone must decide, which it does not if it has an HMAC.
    if (!arrival.isRepeatable || !isTrusted || packet.end !== this.#end) return false;
    const length = mergeableLength(packet, meter);
    const fitsCopy = packet.end - length - this.#start <= MOST_HEADER_BYTES;
    if (length === 0 || !fitsCopy || (ip.start - this.#start) % 2 !== 0 || endsRun(packet, length, length))
      return false;

    const run = this.#run;
    const { head } = run;
    head.kind = this.#next.kind = ip.version === 4 ? 'ipv4' : 'ipv6';
    head.start = ip.start + this.#copy - this.#start;
    head.end = packet.end + this.#copy - this.#start;
    run.count = 1;
    run.segmentSize = run.payloadLength = length;
    this.train.begin();
    return locateIp(head);
  }
}
