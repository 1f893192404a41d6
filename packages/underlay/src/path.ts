import { Meter } from '@underpass/checksum';
import { type Arena, Batch, type Packet } from '@underpass/dataplane';
import { Adapter } from './adapter.ts';
import type { Firewall } from './boxes/firewall.ts';
import type { Reply } from './boxes/replies.ts';
import { BOXES } from './boxes/table.ts';
import { Crossing, type CrossingOptions } from './crossing.ts';
import { describeLink, describeQueue } from './describe.ts';
import { type Damage, dropForGood, Faults, hasFaults, isReliable } from './faults.ts';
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
  /** By their place in `via`. The two directions share them. */
  readonly firewalls: readonly (Firewall | undefined)[];
  /** The other direction, which takes a box's replies back. */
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
    const { corrupt, rate } = link;
    this.#queue = rate === undefined ? undefined : new TransmitQueue(rate);
    this.needsHeadroom = this.#sender.zeroPassOut || boxes.length + corrupt > 0;
    this.#isEventful = boxes.length > 0 || rate !== undefined || hasFaults(link);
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
    this.#faultsOf(crossing).delay(frames, crossing);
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
    if (!next) {
      // Copies are made at the far end, so that no box drops one copy of a packet and delivers the other.
      if (!crossing.isProbe) this.#faults.data.duplicate(frames, crossing, this.#options.arena);
      wire.tap(wire.to, frames, crossing);
    }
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
    const { ends, direction, link, firewalls } = this.#options;
    BOXES[station.kind](frames, {
      station,
      sender: ends[direction],
      receiver: this.#destination,
      ipv6Header: link.ipv6Header,
      crossing,
      firewall: firewalls[station.index],
      sendBack: (reply, packet) => this.#sendBack(reply, packet, crossing, station),
    });
  }

  #sendBack({ name, build }: Reply, packet: Packet, crossing: Crossing, box: Station): void {
    const { arena, link, reverse } = this.#options;
    const { observer, tap, nowMs } = crossing;
    if (crossing.isProbe) return;
    if (isRedefined(packet, link.ipv6Header)) {
      // The error quotes the packet as a host would know it.
      sumOnInput(packet, box.meter);
      if (restoreStandardPacket(packet, link.ipv6Header, box.meter)) return;
    }
    locate(packet);
    const reply = build(arena, packet, box.index);
    if (!reply) return;
    observer?.note(`The ${box.kind} sends ${name} back.`);
    const replies = new Batch();
    replies.add(reply);
    const leftAfterMs = crossing.sentAfterMs?.get(packet.id) ?? 0;
    reverse().originate(box.index, replies, {
      nowMs,
      observer: observer && { note: (text) => observer.note(`On its way back: ${text}`), step() {} },
      // A capture must not show the reply before the packet that caused it.
      tap: tap && ((frame) => tap({ ...frame, afterMs: leftAfterMs })),
    });
    if (replies.count > 0) crossing.replies.push(reply);
    const verdict = replies.count > 0 ? 'delivered' : replies.verdictAt(0);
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
