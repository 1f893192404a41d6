import { Meter } from '@underpass/checksum';
import { type Arena, type Batch, Nic, type Packet } from '@underpass/dataplane';
import type { Observer } from './crossing.ts';
import type { LinkEnd } from './settings.ts';
import { forEach } from './sift.ts';
import type { Station } from './station.ts';
import { findChecksumField, hasValidChecksum } from './zero-pass/insertion.ts';

/** A site's NIC, in one direction of one link. */
export class Adapter implements Station {
  readonly kind = 'site';
  readonly index = -1;
  readonly name: string;
  readonly zeroPassIn: boolean;
  readonly zeroPassOut: boolean;
  readonly meter: Meter;
  /** What the site's host must sum after all, when zero-pass falls back and the NIC cannot help. */
  readonly hostMeter: Meter = new Meter();
  readonly #nic: Nic;

  constructor(arena: Arena, { name, nic }: LinkEnd) {
    this.#nic = new Nic(arena, nic);
    this.name = name;
    this.zeroPassIn = nic.zeroPass;
    this.zeroPassOut = nic.zeroPass;
    this.meter = this.#nic.meter;
  }

  fallbackMeter(packet: Packet): Meter {
    const { tx } = this.#nic.settings;
    const isOutermost = () => findChecksumField(packet) === packet.checksumStart + packet.checksumOffset;
    return tx === 'generic' || (tx === 'specific' && isOutermost()) ? this.meter : this.hostMeter;
  }

  transmit(packets: Batch, frames: Batch, observer: Observer | undefined): void {
    observer?.note(describeTransmit(packets.at(0)));
    for (let index = 0; index < packets.count; index++) this.#nic.transmit(packets.at(index), frames);
  }

  /** `isSummed` says that a zero-pass interface has taken the packets' sums on input already. */
  receive(frames: Batch, isSummed: boolean, observer: Observer | undefined): void {
    if (isSummed) forEach(frames, (packet) => this.#reportSum(packet));
    else for (let index = 0; index < frames.count; index++) this.#nic.receive(frames.at(index));
    if (frames.count > 0) observer?.note(this.#describeReceive(frames.at(0)));
  }

  #reportSum(packet: Packet): void {
    const { rx } = this.#nic.settings;
    packet.verified = Number(rx === 'unnecessary' && hasValidChecksum(packet, this.meter));
    if (rx !== 'complete') packet.checksum = packet.verified > 0 ? 'unnecessary' : 'none';
  }

  #describeReceive({ checksum, verified }: Packet): string {
    if (checksum === 'complete') return 'The NIC hands the host the sum of the whole packet (complete).';
    if (checksum === 'unnecessary') {
      const which = verified === 1 ? 'one checksum' : `${verified} checksums`;
      return `The NIC has verified ${which}, so the host need not (unnecessary).`;
    }
    return this.#nic.settings.rx === 'none'
      ? 'The NIC has no receive offload, so the host must sum the packet.'
      : 'The NIC found no checksum that it could vouch for, so the host must sum the packet.';
  }
}

function describeTransmit({ checksum, checksumStart, checksumOffset, segmentSize, start }: Packet): string {
  if (segmentSize > 0) {
    return `The NIC cuts the payload into segments of ${segmentSize} bytes, copies the headers onto each, and writes its checksum.`;
  }
  if (checksum === 'deferred') return 'The host has left one checksum unwritten.';
  if (checksum !== 'partial') return 'No checksum is left for the NIC to write.';
  const from = checksumStart - start;
  return `The NIC sums from byte ${from} to the end, and writes the checksum at byte ${from + checksumOffset}.`;
}
