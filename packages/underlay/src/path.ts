import { Meter } from '@underpass/checksum';
import { type Arena, Batch, type Packet } from '@underpass/dataplane';
import { Adapter } from './adapter.ts';
import { timeExceeded } from './boxes/router.ts';
import { BOXES } from './boxes/table.ts';
import { Crossing, type CrossingOptions } from './crossing.ts';
import { describeLink, describeQueue } from './describe.ts';
import { type Damage, dropForGood, Faults, isReliable } from './faults.ts';
import { type Direction, opposite } from './frame.ts';
import {
  boxName,
  kindOf,
  type LinkEnd,
  type LinkEnds,
  type LinkSettings,
  zeroPassSides,
} from './settings.ts';
import { forEach, sift } from './sift.ts';
import type { Station } from './station.ts';
import { TransmitQueue } from './transmit-queue.ts';
import { Wire } from './wire.ts';
import { sumOnInput } from './zero-pass/insertion.ts';
import { restoreStandardPacket } from './zero-pass/network.ts';
import { isRedefined } from './zero-pass/redefined-ipv6.ts';

export interface PathOptions {
  readonly arena: Arena;
  readonly link: LinkSettings;
  readonly ends: LinkEnds;
  /** The end that sends. */
  readonly direction: Direction;
  readonly damage: Damage;
  /** The other direction, which takes a router's errors back. */
  reverse(): Path;
}

export type PathMeters = Readonly<Record<'senderHost' | 'senderNic' | 'boxes' | 'receiverNic', Meter>>;

/** A stream's sender holds back what the queue has no room for. One that is this far over has not, and breaks. */
const STREAM_OVERRUN_MS = 2000;

/** One direction of a link, from the sender's NIC to the receiver's. */
export class Path {
  readonly meters: PathMeters;
  readonly link: LinkSettings;
  /** Whether it may write in front of a packet that is neither observed nor tapped. */
  readonly needsHeadroom: boolean;
  readonly #options: PathOptions;
  readonly #destination: LinkEnd;
  readonly #sender: Adapter;
  readonly #receiver: Adapter;
  readonly #wires: readonly [Wire, ...Wire[]];
  readonly #faults: Readonly<Record<'data' | 'probes', Faults>>;
  readonly #queue: TransmitQueue | undefined;
  /** Whether anything on the way reads or harms a frame. */
  readonly #isEventful: boolean;

  constructor(options: PathOptions) {
    const { arena, link, ends, direction, damage } = options;
    this.#options = options;
    this.link = link;
    this.#destination = ends[opposite(direction)];
    this.#sender = new Adapter(arena, ends[direction]);
    this.#receiver = new Adapter(arena, this.#destination);
    this.meters = {
      senderHost: this.#sender.hostMeter,
      senderNic: this.#sender.meter,
      boxes: new Meter(),
      receiverNic: this.#receiver.meter,
    };
    const boxes = boxStations(link, direction, this.meters.boxes);
    const discovery = new Faults(link, direction, damage, 'discovery');
    // The sender's own wire has the link's faults and delay.
    const wireFrom = (from: Station, next: number): Wire =>
      new Wire({
        arena,
        link,
        direction,
        from,
        to: boxes[next] ?? this.#receiver,
        delayMs: next === 0 ? link.delayMs : 0,
        loses: (packet) => next === 0 && discovery.loses(packet),
      });
    this.#wires = [wireFrom(this.#sender, 0), ...boxes.map((box, index) => wireFrom(box, index + 1))];
    this.#faults = {
      data: new Faults(link, direction, damage, 'data'),
      probes: new Faults(link, direction, damage, 'probes'),
    };
    const { loss, corrupt, reorder, failedLocators, rate } = link;
    this.#queue = rate === undefined ? undefined : new TransmitQueue(rate);
    this.needsHeadroom = this.#sender.zeroPassOut || boxes.length + corrupt > 0;
    this.#isEventful = boxes.length + loss + corrupt + reorder + failedLocators.length + (rate ?? 0) > 0;
  }

  /**
   * Takes what a host hands its NIC, from the outer IP header on. Fills the empty `frames` with what
   * reaches the other host, in the state that its NIC gives it, and with a verdict on each frame that
   * does not. Frames stay where they lie in the arena.
   */
  carry(packets: Batch, frames: Batch, crossing: Crossing = new Crossing()): Crossing {
    if (packets.count === 0) return crossing;
    const { link } = this.#options;
    const { observer, isProbe } = crossing;
    this.#transmit(packets, frames, crossing);
    if (frames.count === 0) return crossing;

    const [first] = this.#wires;
    observer?.note(describeLink(link));
    this.#faultsOf(crossing).strikeOnWire(frames, crossing, first.isZeroPass);
    if (link.reorder > 0 && !isProbe) this.#faults.data.reorder(frames, crossing);
    crossing.delayMs += link.delayMs;
    first.show('link', frames, crossing);
    this.#forward(frames, crossing, 0);
    return crossing;
  }

  /**
   * As `carry`, for packets that the box at `index` of `via` sources itself. They may be `deferred`, and
   * meet no faults.
   */
  originate(index: number, frames: Batch, options: CrossingOptions = {}): void {
    const position = this.#wires.findIndex(({ from }) => from.index === index);
    const wire = this.#wires[position];
    if (!wire || index < 0) throw new RangeError(`the link has no box ${index + 1}`);
    // As with a probe, this is nobody's traffic.
    const crossing = new Crossing({ ...options, isProbe: true });
    wire.send(frames, crossing, false);
    wire.show(wire.from.kind, frames, crossing);
    this.#forward(frames, crossing, position);
  }

  #transmit(packets: Batch, frames: Batch, crossing: Crossing): void {
    const { mtu } = this.#options.link;
    const [first] = this.#wires;
    const faults = this.#faultsOf(crossing);
    if (faults.strikesAt('sender')) {
      forEach(packets, locate);
      faults.strikeInMemory(packets, crossing, this.#sender.name);
    }
    this.#sender.transmit(packets, frames, crossing.observer);
    sift(frames, (frame) => (frame.length > mtu ? 'link-mtu' : undefined));
    if (this.#isEventful) forEach(frames, locate);
    if (this.#queue && !crossing.isProbe) this.#enqueue(this.#queue, frames, crossing);
    if (frames.count > 0) first.send(frames, crossing, false);
    first.tap(this.#sender, frames, crossing);
    first.show('transmit', frames, crossing);
  }

  #enqueue(queue: TransmitQueue, frames: Batch, crossing: Crossing): void {
    const { queueMs } = this.#options.link;
    const { nowMs, observer } = crossing;
    const waitMs = queue.waitMs(nowMs);
    const sentAfterMs = new Map<number, number>();
    sift(frames, (frame) => {
      const mostMs = queueMs + (isReliable(frame, crossing) ? STREAM_OVERRUN_MS : 0);
      if (queue.waitMs(nowMs) > mostMs) return dropForGood(frame, crossing, 'link-queue-full');
      sentAfterMs.set(frame.id, queue.add(frame.length, nowMs));
      return undefined;
    });
    crossing.sentAfterMs = sentAfterMs;
    observer?.note(describeQueue(waitMs, queue.waitMs(nowMs) - waitMs));
  }

  #faultsOf({ isProbe }: Crossing): Faults {
    return isProbe ? this.#faults.probes : this.#faults.data;
  }

  /** Takes frames that are on the wire at `position` the rest of the way. */
  #forward(frames: Batch, crossing: Crossing, position: number): void {
    const wire = this.#wires[position];
    const next = this.#wires[position + 1];
    if (!wire || frames.count === 0) return;
    if (!next) wire.tap(wire.to, frames, crossing);
    wire.receive(frames, crossing);
    if (!next) {
      this.#receiver.receive(frames, wire.isZeroPass, crossing.observer);
      crossing.observer?.step('receiver', 'receive', frames);
      return;
    }
    if (frames.count > 0) this.#passBox(frames, crossing, wire.to);
    const faults = this.#faultsOf(crossing);
    if (position === 0 && faults.strikesAt('box')) faults.strikeInMemory(frames, crossing, wire.to.name);
    if (frames.count > 0) next.send(frames, crossing, wire.isZeroPass);
    next.show(wire.to.kind, frames, crossing);
    this.#forward(frames, crossing, position + 1);
  }

  #passBox(frames: Batch, crossing: Crossing, station: Station): void {
    if (station.kind === 'site') return;
    BOXES[station.kind](frames, {
      station,
      receiver: this.#destination,
      ipv6Header: this.#options.link.ipv6Header,
      observer: crossing.observer,
      onExpiry: (packet) => this.#reportExpiry(packet, crossing, station),
    });
  }

  #reportExpiry(packet: Packet, crossing: Crossing, router: Station): void {
    const { arena, link, reverse } = this.#options;
    const { observer } = crossing;
    if (crossing.isProbe || crossing.reply) return;
    if (isRedefined(packet, link.ipv6Header)) {
      // The error quotes the packet as a host would know it.
      sumOnInput(packet, router.meter);
      if (restoreStandardPacket(packet, link.ipv6Header, router.meter)) return;
    }
    const error = timeExceeded(arena, packet, router.index);
    if (!error) return;
    observer?.note('No hop is left, so the router sends ICMP "time exceeded" back.');
    const errors = new Batch();
    errors.add(error);
    const notes = observer && {
      note: (text: string) => observer.note(`On its way back: ${text}`),
      step() {},
    };
    reverse().originate(router.index, errors, { observer: notes, tap: crossing.tap });
    if (errors.count > 0) crossing.reply = error;
    const verdict = errors.count > 0 ? 'delivered' : errors.verdictAt(0);
    if (verdict !== 'merged') crossing.ownFrames.push(verdict);
  }
}

function locate({ ip, view, start, end }: Packet): void {
  ip.parse(view, start, end);
}

function boxStations({ via }: LinkSettings, direction: Direction, meter: Meter): Station[] {
  const stations = via.map((box, index): Station => {
    const sides = zeroPassSides(box);
    return {
      name: boxName(box, index),
      kind: kindOf(box),
      index,
      zeroPassIn: sides[direction],
      zeroPassOut: sides[opposite(direction)],
      meter,
      fallbackMeter: () => meter,
    };
  });
  return direction === 0 ? stations : stations.reverse();
}
