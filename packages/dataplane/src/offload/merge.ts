// Generic receive offload: consecutive TCP segments of one flow, from one tunnel, become one packet.

import {
  finish,
  join,
  type Meter,
  pseudoHeaderSum,
  VALID,
  validSegmentSum,
  withoutHead,
} from '@underpass/checksum';
import { ip as ipHeader, ipv4, ipv6, Protocol, tcp } from '@underpass/codecs/wire';
import type { Arena } from '../arena.ts';
import type { Batch } from '../batch.ts';
import type { Packet } from '../packet.ts';
import { addressSum } from './checksum.ts';

/** The flows that can be merging at once. A further one ends the oldest run. */
const MAX_RUNS = 16;
const ENDS_RUN = tcp.Flag.psh | tcp.Flag.fin;
const NEVER_MERGED = tcp.Flag.syn | tcp.Flag.rst | tcp.Flag.urg;

/** How far a run of segments has come. */
export interface Progress {
  readonly head: Packet;
  count: number;
  segmentSize: number;
  payloadLength: number;
}

interface Run extends Progress {
  readonly members: Packet[];
  /** The head's place in the output. */
  readonly slot: number;
}

export class Merger {
  readonly #arena: Arena;
  readonly #meter: Meter;
  readonly #result: 'final' | 'partial';
  readonly #runs: Run[] = [];

  /**
   * A `final` result has its checksum derived from those of its segments. A `partial` one keeps its
   * seed and segment size, as a kernel takes it; only then may the segments be `partial` too.
   */
  constructor(arena: Arena, meter: Meter, result: 'final' | 'partial') {
    this.#arena = arena;
    this.#meter = meter;
    this.#result = result;
  }

  /** Takes what a decapsulator delivered. Each flow keeps its order, and the verdicts pass through. */
  merge(input: Batch, out: Batch): void {
    for (let index = 0; index < input.verdictCount; index++)
      out.judge(input.verdictIdAt(index), input.verdictAt(index));
    for (let index = 0; index < input.count; index++) this.#take(input.at(index), out);
    while (this.#runs.length > 0) this.#close(0, out);
  }

  #take(packet: Packet, out: Batch): void {
    const position = this.#findRun(packet);
    const run = position < 0 ? undefined : this.#runs[position];
    const { checksum } = packet;
    const isTrusted = checksum === 'unnecessary' || (checksum === 'partial' && this.#result === 'partial');
    const length = isTrusted ? mergeableLength(packet, this.#meter) : 0;
    if (run && length > 0 && continues(run, packet, length)) {
      run.count = run.members.push(packet);
      run.payloadLength += length;
      if (endsRun(packet, length, run.segmentSize)) this.#close(position, out);
      return;
    }
    if (run) this.#close(position, out);
    if (length > 0 && !endsRun(packet, length, length)) {
      if (this.#runs.length === MAX_RUNS) this.#close(0, out);
      this.#runs.push({
        head: packet,
        members: [packet],
        count: 1,
        slot: out.count,
        segmentSize: length,
        payloadLength: length,
      });
    }
    out.add(packet);
  }

  #findRun(packet: Packet): number {
    let position = this.#runs.length - 1;
    while (position >= 0 && this.#runs[position]?.head.flowHash !== packet.flowHash) position--;
    return position;
  }

  #close(position: number, out: Batch): void {
    const [run] = this.#runs.splice(position, 1);
    if (!run || run.members.length === 1) return;
    const headers = run.head.length - run.segmentSize;
    if (!this.#arena.fits(1, headers + run.payloadLength)) {
      for (const member of run.members.slice(1)) out.add(member);
      return;
    }
    out.replace(run.slot, this.#join(run, headers));
    for (const { id } of run.members) if (id !== run.head.id) out.judge(id, 'merged');
  }

  #join(run: Run, headers: number): Packet {
    const { head } = run;
    const { bytes, view } = this.#arena;
    const merged = this.#arena.allocate(headers + run.payloadLength, head.kind, head.id);
    bytes.copyWithin(merged.start, head.start, head.start + headers);
    let at = merged.start + headers;
    let flags = 0;
    for (const member of run.members) {
      bytes.copyWithin(at, member.start + headers, member.end);
      at += member.length - headers;
      flags |= flagsOf(member);
    }
    const network = merged.start + head.ip.start - head.start;
    ipHeader.setLength(view, network, merged.end - network);
    merged.ip.parse(view, network, merged.end);
    merged.flowHash = head.flowHash;
    if (this.#result === 'partial') sealPartial(merged, merged.end, flags, run.segmentSize, this.#meter);
    else this.#writeChecksum(run, merged, flags, merged.start + headers - merged.ip.transport);
    return merged;
  }

  #writeChecksum(run: Run, merged: Packet, flags: number, headerLength: number): void {
    const arena = this.#arena;
    const header = merged.ip.transport;
    const addresses = seal(merged, merged.end, flags, this.#meter);
    // Each segment was verified, so its payload's sum follows from its header.
    let sum = arena.sum(header, header + headerLength, this.#meter);
    let length = headerLength;
    for (const { ip } of run.members) {
      const whole = validSegmentSum(pseudoHeaderSum(addresses, Protocol.tcp, ip.end - ip.transport));
      const headerSum = arena.sum(ip.transport, ip.transport + headerLength, this.#meter);
      sum = join(sum, length, withoutHead(whole, headerSum, headerLength));
      length += ip.end - ip.transport - headerLength;
    }
    arena.view.setUint16(header + tcp.Field.checksum, finish(sum));
    merged.checksum = 'unnecessary';
    merged.verified = 1;
  }
}

/** The payload length of a classified segment that may be merged if its checksum can be trusted, or 0. */
export function mergeableLength(packet: Packet, meter: Meter): number {
  const { ip, view } = packet;
  if (!ip.version || ip.protocol !== Protocol.tcp || ip.fragment !== 'whole') return 0;
  const headerLength = tcp.headerLength(view, ip.transport, ip.end);
  if (headerLength === 0 || ip.end !== packet.end || flagsOf(packet) & NEVER_MERGED) return 0;
  if (ip.version === 4 && packet.memory.sum(ip.start, ip.transport, meter) !== VALID) return 0;
  return ip.end - ip.transport - headerLength;
}

/** `length` is that of its payload. */
export function endsRun(packet: Packet, length: number, segmentSize: number): boolean {
  return length < segmentSize || (flagsOf(packet) & ENDS_RUN) !== 0;
}

/** Makes the first segment's headers those of a merged packet that would end at `end`, as a kernel takes it. */
export function sealPartial(
  packet: Packet,
  end: number,
  flags: number,
  segmentSize: number,
  meter: Meter,
): void {
  seal(packet, end, flags, meter);
  packet.setPartial(packet.ip.transport, tcp.Field.checksum);
  packet.segmentSize = segmentSize;
}

/** Leaves a seed in the checksum field, and returns the sum of the addresses. */
function seal(packet: Packet, end: number, flags: number, meter: Meter): number {
  const { view, ip } = packet;
  const addresses = addressSum(packet, ip, meter);
  ipHeader.setLength(view, ip.start, end - ip.start);
  view.setUint8(ip.transport + tcp.Field.flags, flags);
  view.setUint16(
    ip.transport + tcp.Field.checksum,
    pseudoHeaderSum(addresses, Protocol.tcp, end - ip.transport),
  );
  return addresses;
}

export function flagsOf({ view, ip }: Packet): number {
  return view.getUint8(ip.transport + tcp.Field.flags);
}

/** Whether cutting the merged packet again would give this segment back. */
export function continues(run: Progress, packet: Packet, length: number): boolean {
  const { head } = run;
  const { view } = head;
  const headers = head.length - run.segmentSize;
  const sameShape =
    packet.kind === head.kind &&
    packet.length - length === headers &&
    packet.ip.transport - packet.start === head.ip.transport - head.start;
  if (!sameShape || length > run.segmentSize) return false;
  if (head.start + headers - head.ip.start + run.payloadLength + length > ipHeader.MAX_LENGTH) return false;

  const shift = packet.start - head.start;
  const header = head.ip.transport;
  const advance =
    view.getInt32(header + shift + tcp.Field.sequence) - view.getInt32(header + tcp.Field.sequence);
  return (
    (advance | 0) === run.payloadLength &&
    (flagsOf(packet) & ~ENDS_RUN) === (flagsOf(head) & ~tcp.Flag.cwr) &&
    sameNetworkHeaders(run, shift) &&
    same(view, shift, header + tcp.Field.acknowledgment, header + tcp.Field.dataOffset) &&
    view.getUint8(header + tcp.Field.dataOffset) === view.getUint8(header + shift + tcp.Field.dataOffset) &&
    same(view, shift, header + tcp.Field.window, header + tcp.Field.checksum) &&
    same(view, shift, header + tcp.Field.urgentPointer, head.start + headers)
  );
}

/** Compares all from the first byte to the ports, but for lengths, the identification and the checksum. */
function sameNetworkHeaders({ head, count }: Progress, shift: number): boolean {
  const { view, ip } = head;
  const portsEnd = ip.transport + tcp.Field.sequence;
  if (ip.version === 6) {
    return (
      same(view, shift, head.start, ip.start + ipv6.Field.payloadLength) &&
      same(view, shift, ip.start + ipv6.Field.nextHeader, portsEnd)
    );
  }
  const identification = ip.start + ipv4.Field.identification;
  const step = (view.getUint16(identification + shift) - view.getUint16(identification)) & 0xffff;
  return (
    // With DF the identification means nothing, and may stand still (RFC 6864).
    (step === count || (step === 0 && !ipv4.mayFragment(view, ip.start))) &&
    same(view, shift, head.start, ip.start + ipv4.Field.totalLength) &&
    same(view, shift, ip.start + ipv4.Field.fragment, ip.start + ipv4.Field.checksum) &&
    same(view, shift, ip.source, portsEnd)
  );
}

/** Whether an even run of bytes recurs `shift` bytes on. */
export function same(view: DataView, shift: number, start: number, end: number): boolean {
  let at = start;
  for (; at + 4 <= end; at += 4) if (view.getInt32(at) !== view.getInt32(at + shift)) return false;
  return at >= end || view.getUint16(at) === view.getUint16(at + shift);
}
