import { Arena, Batch, type DropReason, type Packet } from '@underpass/dataplane';
import {
  type Envelope,
  type Parcel,
  recordHop,
  type Stage,
  type StageHandler,
  WireTap,
} from '@underpass/fabric';
import type { ServiceContext } from '@underpass/service-kit';
import { Crossing, type Path, sift } from '@underpass/underlay';
import { Counters } from './counters.ts';
import type { DelayLine, DelayLineOwner } from './delay-line.ts';
import { Links } from './links.ts';
import { destinationSite, haveSameDestination } from './routes.ts';
import { Tracer } from './tracer.ts';

/** Takes each message from an encapsulator across its link, to the decapsulator. */
export class Carrier implements DelayLineOwner {
  readonly stage: Stage;
  readonly links: Links;
  heldBytes = 0;
  readonly #tap: WireTap;
  readonly #counters: Counters;
  readonly #frames = new Batch();

  constructor({ fabric, topology, metrics, openStage }: ServiceContext) {
    const arena = new Arena();
    this.stage = openStage(arena);
    this.links = new Links(arena, topology.current, this);
    this.#tap = new WireTap(fabric);
    this.#counters = new Counters(metrics, () => this.heldBytes);
  }

  readonly take: StageHandler = (envelope, packets) => {
    this.#divertStrays(envelope, packets);
    if (packets.count === 0) {
      this.stage.forward(envelope, packets, 'console');
      return;
    }
    const { path, line } = this.links.direction(envelope.from, envelope.to);
    const frames = this.#frames;
    frames.clear();
    const crossing = this.#cross(envelope, path, packets);
    if (envelope.probe) this.stage.forward(envelope, frames, 'decapsulator');
    else this.#dispatch(envelope, crossing, line);
  };

  arrive(parcel: Parcel): void {
    this.stage.resume(parcel, this.#deliver);
  }

  overflow(parcel: Parcel): void {
    this.stage.resume(parcel, (envelope, frames) => this.#drop(envelope, frames, 'queue-full'));
  }

  /** The outer destination decides where a packet goes, whatever site the encapsulator had in mind. */
  #divertStrays(envelope: Envelope, packets: Batch): void {
    const { owners } = this.links;
    for (let index = 0; index < packets.count; ) {
      const isAsBefore = index > 0 && haveSameDestination(packets.at(index - 1), packets.at(index));
      const site = isAsBefore ? envelope.to : destinationSite(owners, packets.at(index));
      if (site === envelope.to) {
        index++;
        continue;
      }
      const parcel = this.stage.setAside(
        envelope,
        packets,
        (packet) => destinationSite(owners, packet) === site,
      );
      parcel.envelope.to = site ?? envelope.to;
      this.stage.resume(parcel, site === undefined ? this.#dropUnroutable : this.take);
    }
  }

  #cross(envelope: Envelope, path: Path, packets: Batch): Crossing {
    const observer = envelope.trace && new Tracer(envelope, path.meters, this.#counters);
    const crossing = path.carry(packets, this.#frames, new Crossing({ isProbe: envelope.probe, observer }));
    const { reply } = crossing;
    if (reply) envelope.replies.push({ id: reply.id, bytes: reply.bytes().slice() });
    this.#counters.takeDrops(envelope, this.#frames);
    this.#counters.takeMeters(envelope, path.meters);
    return crossing;
  }

  #dispatch(envelope: Envelope, { delayMs, stragglerId }: Crossing, line: DelayLine): void {
    const frames = this.#frames;
    const isStraggler = ({ id }: Packet): boolean => id === stragglerId;
    const straggler =
      stragglerId === undefined ? undefined : this.stage.setAside(envelope, frames, isStraggler);
    const overtakes = frames.count > 0;
    if (overtakes && (delayMs > 0 || !line.isEmpty)) line.add(this.stage.setAside(envelope, frames), delayMs);
    // With the frames in the line, this sends only the verdicts on those that are not.
    this.#deliver(envelope, frames);
    if (overtakes) line.releaseStraggler();
    if (straggler && straggler.count > 0) line.holdStraggler(straggler, delayMs);
  }

  /** Captures are taken here, at the far end, where every checksum has been written. */
  readonly #deliver: StageHandler = (envelope, frames) => {
    this.#counters.countFrames(frames);
    if (this.#tap.wants(envelope)) {
      const captured = frames.packets().map((frame) => ({ id: frame.id, bytes: frame.bytes() }));
      this.#tap.record(envelope, captured);
    }
    this.stage.forward(envelope, frames, 'decapsulator');
  };

  readonly #dropUnroutable: StageHandler = (envelope, packets) => this.#drop(envelope, packets, 'no-route');

  #drop(envelope: Envelope, packets: Batch, reason: DropReason): void {
    sift(packets, () => reason);
    recordHop(envelope, { service: 'nic', site: envelope.from, step: 'link' }, packets);
    this.#counters.takeDrops(envelope, packets);
    this.stage.forward(envelope, packets, 'console');
  }
}
