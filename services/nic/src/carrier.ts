import { Arena, Batch, type DropReason } from '@underpass/dataplane';
import {
  announceBreak,
  type Envelope,
  type Fabric,
  ReplacedSites,
  readControlFrame,
  recordHop,
  type Stage,
  type StageHandler,
  sendControl,
  WireTap,
} from '@underpass/fabric';
import type { ServiceContext } from '@underpass/testbed-runtime';
import { Crossing, hasSharedState, type Path, sift } from '@underpass/underlay';
import { Counters } from './counters.ts';
import type { DelayLine, DelayLineOwner, Flight } from './delay-line.ts';
import { InterfaceTap } from './interface-tap.ts';
import { Links } from './links.ts';
import { destinationSite, endOfRun } from './routes.ts';
import { Tracer } from './tracer.ts';

/** A queue or a firewall's table cannot be divided, so the reader of this partition carries all of such a link. */
const QUEUE_PARTITION = 0;
/** On a link with a rate or jitter, frames that arrive within this time of each other are handed on together. */
const BURST_MS = 2;

/** Takes each message from an encapsulator across its link, to the decapsulator. */
export class Carrier implements DelayLineOwner {
  readonly stage: Stage;
  readonly links: Links;
  heldBytes = 0;
  readonly #fabric: Fabric;
  readonly #tap: WireTap;
  readonly #replaced: ReplacedSites;
  readonly counters: Counters;
  readonly #frames = new Batch();

  constructor({ fabric, topology, metrics, openStage }: ServiceContext) {
    const arena = new Arena();
    this.stage = openStage(arena);
    this.stage.needsRoom = (envelope) => this.#needsRoom(envelope);
    this.links = new Links(arena, topology.current, this);
    this.#fabric = fabric;
    this.#tap = new WireTap(fabric);
    this.#replaced = new ReplacedSites(fabric);
    this.counters = new Counters(metrics, () => this.heldBytes);
  }

  readonly take: StageHandler = (envelope, packets) => {
    if (this.#replaced.silences(envelope)) {
      this.#drop(envelope, packets, 'site-replaced');
      return;
    }
    if (!this.links.has(envelope.from)) {
      this.#drop(envelope, packets, 'no-route');
      return;
    }
    this.#divertStrays(envelope, packets);
    if (packets.count === 0) {
      this.stage.forward(envelope, packets, 'console');
      return;
    }
    const { path, line, controlLine, firstSite } = this.links.direction(envelope.from, envelope.to);
    const whole = { site: firstSite, partition: QUEUE_PARTITION };
    if (hasSharedState(path.link, envelope.probe) && !this.stage.owns(whole, envelope.generation)) {
      this.stage.forward(envelope, packets, 'nic', whole);
      return;
    }
    this.#frames.clear();
    const tap = InterfaceTap.ifWatched(this.#tap, envelope);
    const crossing = this.#cross(envelope, path, packets, tap);
    this.#dispatch(envelope, crossing, envelope.probe ? controlLine : line, tap);
  };

  arrive(flight: Flight, heldMs: number): void {
    flight.envelope.heldMs += Math.round(heldMs) | 0;
    flight.capture?.();
    this.stage.resume(flight, this.links.has(flight.envelope.to) ? this.#deliver : this.#dropUnroutable);
  }

  overflow(flight: Flight): void {
    this.stage.resume(flight, (envelope, frames) => this.#drop(envelope, frames, 'queue-full'));
  }

  #needsRoom({ from, to, trace }: Envelope): boolean {
    const { links } = this;
    if (trace || !links.has(from) || !links.has(to) || InterfaceTap.isWatched(this.#tap, from, to))
      return true;
    return links.direction(from, to).path.needsHeadroom;
  }

  /** The outer destination decides where a packet goes, whatever site the encapsulator had in mind. */
  #divertStrays(envelope: Envelope, packets: Batch): void {
    const { owners } = this.links;
    for (let index = 0; index < packets.count; ) {
      const site = destinationSite(owners, packets.at(index));
      if (site === envelope.to) {
        index = endOfRun(packets, index);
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

  #cross(envelope: Envelope, path: Path, packets: Batch, tap: InterfaceTap | undefined): Crossing {
    const observer = envelope.trace && new Tracer(envelope, path.meters, this.counters);
    const crossing = new Crossing({
      isProbe: envelope.probe,
      hasTcpStack: envelope.fromEndpoint,
      nowMs: performance.now(),
      observer,
      tap: tap?.add,
    });
    path.carry(packets, this.#frames, crossing);
    if (crossing.breaksConnection) announceBreak(this.#fabric, envelope);
    for (const outcome of crossing.ownFrames) this.counters.countControl(outcome);
    this.counters.duplicates += crossing.duplicates;
    for (const reply of crossing.replies)
      envelope.replies.push({ id: reply.id, bytes: reply.bytes().slice() });
    this.counters.takeDrops(envelope, this.#frames);
    this.counters.takeMeters(envelope, path.meters);
    return crossing;
  }

  #dispatch(envelope: Envelope, crossing: Crossing, line: DelayLine, tap: InterfaceTap | undefined): void {
    const { delayMs, sentAfterMs, jitterMs, stragglerId } = crossing;
    const frames = this.#frames;
    const launch = (ids: ReadonlySet<number>): Flight => ({
      ...this.stage.setAside(envelope, frames, ({ id }) => ids.has(id)),
      capture: tap?.takeArrivals(ids),
    });
    const straggler = stragglerId === undefined ? undefined : launch(new Set([stragglerId]));
    const overtakes = frames.count > 0;
    if (delayMs > 0 || sentAfterMs || jitterMs || !line.isEmpty) {
      while (frames.count > 0) {
        const { ids, dueMs } = nextBurst(frames, crossing);
        line.add(launch(ids), dueMs);
      }
    }
    tap?.publish();
    // With the frames in the line, this sends only the verdicts on those that are not.
    this.#deliver(envelope, frames);
    if (overtakes) line.releaseStraggler();
    if (straggler && straggler.count > 0) line.holdStraggler(straggler, crossing.elapsedMs(stragglerId ?? 0));
  }

  /** Captures from the IP header on are taken here, at the far end, where every checksum has been written. */
  readonly #deliver: StageHandler = (envelope, frames) => {
    const { controlSource } = envelope;
    if (this.#tap.wants(envelope)) {
      const captured = frames.packets().map((frame) => ({ id: frame.id, bytes: frame.bytes() }));
      this.#tap.record(envelope, captured);
    }
    const toProgram = this.#replaced.divert(envelope);
    if (controlSource && !toProgram) {
      sift(frames, (frame) => {
        const datagram = readControlFrame(frame, controlSource);
        if (datagram) sendControl(this.#fabric, datagram);
        return datagram ? undefined : 'bad-outer-checksum';
      });
      this.counters.takeDrops(envelope, frames);
    }
    this.counters.countFrames(envelope, frames);
    if (toProgram) this.stage.forward(toProgram, frames, 'console');
    else if (!controlSource) this.stage.forward(envelope, frames, 'decapsulator');
  };

  readonly #dropUnroutable: StageHandler = (envelope, packets) => this.#drop(envelope, packets, 'no-route');

  #drop(envelope: Envelope, packets: Batch, reason: DropReason): void {
    sift(packets, () => reason);
    recordHop(envelope, { service: 'nic', site: envelope.from, step: 'link' }, packets);
    this.counters.takeDrops(envelope, packets);
    this.stage.forward(envelope, packets, 'console');
  }
}

/** The first frames of the batch, which are to arrive together when the last of them does. */
function nextBurst(frames: Batch, crossing: Crossing): { ids: Set<number>; dueMs: number } {
  const endMs = crossing.elapsedMs(frames.at(0).id) + BURST_MS;
  const ids = new Set<number>();
  let dueMs = 0;
  for (let index = 0; index < frames.count; index++) {
    const { id } = frames.at(index);
    if (crossing.elapsedMs(id) > endMs) break;
    ids.add(id);
    dueMs = Math.max(dueMs, crossing.elapsedMs(id));
  }
  return { ids, dueMs };
}
