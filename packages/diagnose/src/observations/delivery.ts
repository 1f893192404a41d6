// With a capture at each end: what became of the packets of each direction.

import type { Address } from './address.ts';
import type { Capture } from './capture.ts';
import { SMALLEST_MTU } from './conversation.ts';
import type { Matching } from './matching.ts';
import { Delivery, type Direction } from './model.ts';
import { Mark, type PacketLog } from './packet-log.ts';
import { entryOf, Tally } from './tally.ts';

/** How many packets of its flow are looked through for the one that a late packet should have followed. */
const MAX_OVERTAKEN = 256;
/** Distinct sizes of lost packets in one direction. Beyond this, a loss has nothing to do with size. */
const MAX_LOST_SIZES = 2048;

interface Ends {
  readonly near: Capture;
  readonly far: Capture;
  readonly matching: Matching;
}

/** Gives a `delivery` to each direction of `near` that leads from its home to that of `far`. */
export function followDeliveries(
  ends: Ends,
  nearHome: ReadonlySet<Address>,
  farHome: ReadonlySet<Address>,
): void {
  for (const direction of ends.near.directions) {
    const { from, to, twin, packets } = direction;
    // A capture with no tunnel packets could be anywhere, and the user says that it is at the other end.
    const endsThere = twin !== undefined || farHome.size === 0 || farHome.has(to);
    const startsHere = nearHome.has(from) && !(twin?.delivery ?? false);
    if (startsHere && endsThere && packets.count > 0) direction.delivery = new Delivery();
  }
  countSent(ends);
  countReceived(ends);
}

function countSent(ends: Ends): void {
  const { near, far, matching } = ends;
  const log = near.log as PacketLog;
  let absence: ReturnType<typeof absenceOfFar> | undefined;
  for (let packet = 1; packet <= near.packets; packet++) {
    const direction = near.directionOf(packet);
    const delivery = direction?.delivery;
    if (!delivery) continue;
    const time = log.time.get(packet);
    const fate = matching.fateOf(near.index, packet);
    if (log.has(packet, Mark.flooded)) {
      // The matching may have paired a flooded frame with its copy for another endpoint.
      if (fate === 'shared' && !far.directionOf(matching.partnerOf(near.index, packet))) delivery.arrived++;
    } else if (fate === 'shared') {
      delivery.arrived++;
      if (delivery.tail.count > 0) delivery.tail = new Tally();
      delivery.lastArrival = time;
      countPort(delivery, log.sourcePort(packet), packet, 0);
      // A bundle may count as arrived although only its short last packet did.
      if (!log.has(packet, Mark.fragment) && !direction.hasBundles) noteSize(delivery, log.size(packet));
      noteOrder(delivery, packet, ends);
    } else if (!log.has(packet, Mark.repeat)) {
      if (delivery.tail.count === 0)
        delivery.pauseBeforeTail = delivery.watched > 0 ? time - delivery.lastArrival : 0;
      absence ??= absenceOfFar(ends);
      const isExcused = delivery.arrived === 0 ? absence.isLate : absence.hasStopped;
      if (fate === 'only-here' || (!isExcused && isTooBig(direction, log.size(packet))))
        countLoss(delivery, log, packet);
      delivery.tail.add(packet, time);
    }
  }
}

/**
 * When only large packets are sent, and all are lost, the far capture looks as if it were not running. It really
 * was not if it also lacks a small packet from that time, or one that its own host sent.
 */
function absenceOfFar({ near, matching }: Ends): { isLate: boolean; hasStopped: boolean } {
  const log = near.log as PacketLog;
  const absence = { isLate: false, hasStopped: false };
  let hasBegun = false;
  for (let packet = 1; packet <= near.packets && !absence.hasStopped; packet++) {
    const direction = near.directionOf(packet);
    if (!direction?.twin) continue;
    const fate = matching.fateOf(near.index, packet);
    hasBegun ||= fate === 'shared';
    if (fate === 'unwatched' && !(direction.delivery && isTooBig(direction, log.size(packet))))
      absence[hasBegun ? 'hasStopped' : 'isLate'] = true;
  }
  return absence;
}

function isTooBig({ largestAnswered, twin }: Direction, size: number): boolean {
  return twin !== undefined && size > Math.max(twin.largest, largestAnswered, SMALLEST_MTU);
}

function countLoss(delivery: Delivery, log: PacketLog, packet: number): void {
  const { lost, lostBySize } = delivery;
  const [size, time] = [log.size(packet), log.time.get(packet)];
  if (lost.count === 0 || delivery.tail.count === 0) delivery.lossRuns++;
  lost.add(packet, time);
  countPort(delivery, log.sourcePort(packet), packet, 1);
  delivery.losesFragments ||= log.has(packet, Mark.fragment);
  if (lostBySize.size < MAX_LOST_SIZES || lostBySize.has(size))
    entryOf(lostBySize, size, () => new Tally()).add(packet, time);
}

function countPort(delivery: Delivery, port: number, packet: number, lost: 0 | 1): void {
  let record = delivery.bySourcePort.get(port);
  if (!record) {
    record = { sent: 0, lost: 0, firstPacket: packet };
    delivery.bySourcePort.set(port, record);
  }
  delivery.watched++;
  record.sent++;
  record.lost += lost;
}

function noteSize(delivery: Delivery, size: number): void {
  if (size > delivery.largestArrived) delivery.largestArrived = size;
}

/** Order matters only within a flow, since equal paths may well differ in length. */
function noteOrder(delivery: Delivery, packet: number, { near, far, matching }: Ends): void {
  const log = near.log as PacketLog;
  const farLog = far.log as PacketLog;
  let before = log.previous.get(packet);
  for (
    let left = MAX_OVERTAKEN;
    before > 0 && left > 0 && matching.fateOf(near.index, before) !== 'shared';
    left--
  )
    before = log.previous.get(before);
  const arrival = matching.partnerOf(near.index, packet);
  const earlier = before > 0 ? matching.partnerOf(near.index, before) : 0;
  if (earlier <= arrival) return;
  // Packets that look alike, or that offload cut up, may have been matched the wrong way round.
  const [first, second] = [log.fingerprint.get(before), log.fingerprint.get(packet)];
  const areKnown =
    first !== second &&
    farLog.fingerprint.get(earlier) === first &&
    farLog.fingerprint.get(arrival) === second;
  const lateness = farLog.time.get(earlier) - farLog.time.get(arrival);
  // Two processors may write their packets to one capture in either order, and the timestamps show that.
  if (!areKnown || lateness < 0 || log.time.get(before) > log.time.get(packet)) return;
  if (log.has(before, Mark.repeat) || log.has(packet, Mark.repeat)) return;
  delivery.late.add(before, log.time.get(before));
  delivery.longestLateness = Math.max(delivery.longestLateness, lateness);
}

function countReceived({ near, far, matching }: Ends): void {
  const log = far.log as PacketLog;
  for (let packet = 1; packet <= far.packets; packet++) {
    const direction = far.directionOf(packet);
    const delivery = direction?.twin?.delivery;
    if (!delivery) continue;
    const fate = matching.fateOf(far.index, packet);
    if (log.has(packet, Mark.flooded)) delivery.arrived++;
    else if (
      fate === 'only-here' &&
      !log.has(packet, Mark.repeat | Mark.fragment) &&
      !direction.twin?.hasBundles
    )
      near.missed++;
    // The last piece of a large segment may arrive although the rest does not.
    if (!log.has(packet, Mark.fragment) || direction.hasAllFragments) noteSize(delivery, log.size(packet));
  }
}
