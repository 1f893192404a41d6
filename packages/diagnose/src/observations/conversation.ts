// Follows the requests and answers of a flow, one packet at a time.

import { tcp } from '@underpass/codecs/wire';
import type { Direction, Flow, Stream } from './model.ts';
import { NONE, type Sighting } from './sighting.ts';
import { Tally } from './tally.ts';

/** Every IPv4 path carries packets of this size (RFC 791), so the loss of a smaller one is no sign of an MTU. */
export const SMALLEST_MTU = 576;
/** In seconds. Connection tracking can be set to forget a flow after as little as this. */
const SHORTEST_PAUSE = 1.5;
const MAX_OVERSIZED = 64;

/** Takes a packet into its stream. */
export function converse(stream: Stream, sighting: Sighting): void {
  const { flow } = stream;
  const headers = sighting.flow;
  watchPauses(stream, sighting);
  if (flow.kind === 'tcp' && headers.flags !== NONE) takeSegment(stream, sighting);
  else if (flow.kind === 'echo' || flow.kind === 'neighbour') takeQuery(stream, sighting);
  else if (flow.kind !== 'other' && !stream.isFlooded) takeDatagram(stream, sighting);
  stream.packets++;
  stream.lastPacket = flow.lastPacket = sighting.packet;
  stream.lastTime = flow.lastTime = sighting.time;
}

/** Takes an ICMP error that quotes a packet from one side of a flow. `carrier` is the direction in which it came. */
export function takeError(flow: Flow, side: 0 | 1, carrier: Direction | undefined, sighting: Sighting): void {
  if (flow.resumption?.stream.side === side)
    flow.resumption.refusal ??= { packet: sighting.packet, ttl: sighting.flow.ttl, isReset: false };
  for (let asker = flow.streams; asker; asker = asker.next) {
    if (asker.side !== side || (asker.direction && !carrier)) continue;
    asker.ignored = 0;
    asker.errors++;
    settle(asker, sighting.time);
    if (asker.direction && carrier) carrier.answers++;
  }
}

/** In UDP, the side that spoke first is taken to be asking. Whether it expects an answer is for the rules to say. */
function takeDatagram(stream: Stream, sighting: Sighting): void {
  if (stream.side === 1) reply(stream, sighting, true, false);
  else ask(stream, sighting, true);
}

function takeQuery(stream: Stream, sighting: Sighting): void {
  const { isRequest, sequence } = sighting.flow;
  if (stream.flow.kind === 'echo') {
    // The shift makes the 16-bit difference a signed one.
    const ahead = ((sequence - stream.nextSequence) << 16) >> 16;
    if (stream.packets === 0 || ahead >= 0) stream.nextSequence = sequence + 1;
    else if (ahead < -1 && sequence > 1) stream.late++;
  }
  if (isRequest) ask(stream, sighting, true);
  else reply(stream, sighting, true, false);
}

function takeSegment(stream: Stream, sighting: Sighting): void {
  const { flags, sequence, acknowledgment, dataLength, mss, ttl } = sighting.flow;
  const { flow } = stream;
  const isSyn = (flags & tcp.Flag.syn) !== 0;
  const hasAck = (flags & tcp.Flag.ack) !== 0;
  if (flags & tcp.Flag.rst) {
    stream.resetTtl = ttl;
    reply(stream, sighting, true, false);
    return;
  }
  if (mss > 0) flow.mss = Math.min(mss, flow.mss || mss);
  // A sender that acknowledges more has heard its peer, even if this capture holds only one direction.
  if (hasAck && !isSyn && stream.packets > 0 && acknowledgment !== stream.acknowledgment) {
    stream.hearsPeer = stream.requests > 0;
    stream.ignored = 0;
  }
  stream.acknowledgment = acknowledgment;
  // A repeated SYN shows that its sender did not hear the SYN-ACK, so it must not count as a reply to that.
  if (hasAck) reply(stream, sighting, false, true);

  if (stream.packets === 0 || (isSyn && stream.nextSequence !== ((sequence + 1 + dataLength) | 0)))
    stream.nextSequence = sequence;
  stream.hasSyn ||= isSyn;
  const length = dataLength + (isSyn || flags & tcp.Flag.fin ? 1 : 0);
  if (length === 0) return;
  const ahead = (sequence - stream.nextSequence) | 0;
  if (ahead > SMALLEST_MTU)
    stream.gap ??= {
      start: stream.nextSequence,
      length: ahead,
      packet: sighting.packet,
      time: sighting.time,
    };
  if (stream.gap?.start === sequence) stream.gap = undefined;
  if (ahead < 0) stream.resent++;
  if (ahead + length > 0) stream.nextSequence = (sequence + length) | 0;
  if (stream.waiting === 0) stream.awaited = sequence;
  ask(stream, sighting, ahead < 0 || (isSyn && !hasAck));
}

/** `isInsistent`: it would be odd for the peer to stay silent after this packet. */
function ask(stream: Stream, sighting: Sighting, isInsistent: boolean): void {
  const { packet, time } = sighting;
  const { direction, flow } = stream;
  const size = sizeOnWire(flow, sighting);
  stream.requests++;
  if (stream.waiting++ === 0) {
    stream.waitingSince = time;
    stream.waitingSize = size;
  } else stream.cleanStart ??= stream.answered;
  if (!isInsistent) return;
  // TCP may try again with a smaller segment, and then an answer says nothing of the larger one.
  if (flow.kind === 'tcp') stream.waitingSize = Math.min(size, stream.waitingSize);
  if (stream.ignored++ === 0) {
    stream.ignoredSince = time;
    stream.firstIgnored = packet;
  }
  if (!direction || size <= direction.largestAnswered || size <= SMALLEST_MTU || flow.kind === 'udp') return;
  if (direction.oversized.length < MAX_OVERSIZED) direction.oversized.push({ size, stream, packet, time });
}

/** With segmentation offload a capture shows TCP segments that are larger than any on the wire. */
export function sizeOnWire({ mss }: Flow, { flow, tunnel, isTunnelled }: Sighting): number {
  const size = isTunnelled ? tunnel.size : flow.size;
  // The segment size counts TCP's options as data (RFC 6691).
  const excess = flow.dataLength + flow.optionsLength - mss;
  return mss > 0 && excess > 0 ? size - excess : size;
}

/** A bare packet does not answer a tunnelled one: on a host, it is only on its way to the tunnel device. */
function reply(stream: Stream, sighting: Sighting, answersAll: boolean, isAcknowledgment: boolean): void {
  const { direction } = stream;
  const { acknowledgment } = sighting.flow;
  for (let asker = stream.flow.streams; asker; asker = asker.next) {
    if (asker.side === stream.side || (asker.direction && !direction)) continue;
    asker.ignored = 0;
    if (isAcknowledgment && asker.gap && ((acknowledgment - asker.gap.start) | 0) > 0) asker.gap = undefined;
    const isAnswered = answersAll
      ? asker.answered < asker.requests
      : asker.waiting > 0 && ((acknowledgment - asker.awaited) | 0) > 0;
    if (!isAnswered) continue;
    if (direction && asker.direction && isOtherCopy(asker, direction)) {
      asker.waiting = 0;
      continue;
    }
    if (stream.flow.kind === 'echo' && direction) asker.waitingSize = sighting.tunnel.size;
    settle(asker, sighting.time);
    if (isAcknowledgment && ((asker.nextSequence - acknowledgment) | 0) > 0) {
      asker.waiting = 1;
      asker.awaited = acknowledgment;
    }
    if (direction && !asker.direction) continue;
    stream.answers++;
    if (direction && !stream.isCarrier) direction.answers++;
    if (direction && direction === asker.direction) direction.carriesBothSides = true;
  }
}

/** A flooded request goes to every peer, and the answer proves only the copy that went to the one that answers. */
function isOtherCopy(asker: Stream, carrier: Direction): boolean {
  if (asker.direction?.to === carrier.from) return false;
  for (let copy = asker.flow.streams; copy; copy = copy.next) {
    if (copy.side === asker.side && copy.direction?.to === carrier.from) return true;
  }
  return false;
}

function settle(asker: Stream, time: number): void {
  const { direction, flow } = asker;
  const wait = time - asker.waitingSince;
  const wasWaiting = asker.waiting > 0;
  asker.waiting = 0;
  asker.answered++;
  asker.answeredAt = time;
  flow.wasAnswered = true;
  if (!direction) return;
  if (!asker.isCarrier) {
    direction.provenAt = time;
    direction.answered[flow.kind]++;
  }
  if (wasWaiting && wait < direction.quickestAnswer) direction.quickestAnswer = wait;
  if (asker.waitingSize > SMALLEST_MTU) direction.largeProvenAt = time;
  if (asker.waitingSize <= direction.largestAnswered) return;
  direction.largestAnswered = asker.waitingSize;
  direction.oversized = direction.oversized.filter(({ size }) => size > direction.largestAnswered);
}

function watchPauses(stream: Stream, sighting: Sighting): void {
  const { flow } = stream;
  const { resumption } = flow;
  const { packet, time } = sighting;
  const { flags, ttl } = sighting.flow;
  const tcpFlags = flow.kind === 'tcp' && flags !== NONE ? flags : 0;
  if (tcpFlags & tcp.Flag.syn) {
    flow.resumption = undefined;
  } else if (!resumption) {
    const pause = time - flow.lastTime;
    if (pause < SHORTEST_PAUSE || !flow.wasAnswered || stream.waiting > 0 || tcpFlags & tcp.Flag.rst) return;
    flow.resumption = { stream, sent: new Tally(), pause, packetBefore: flow.lastPacket };
    flow.resumption.sent.add(packet, time);
  } else if (stream.side === resumption.stream.side) {
    // In a capture of several devices, the bare packet comes before the tunnelled one.
    if (stream.direction && !resumption.stream.direction)
      Object.assign(resumption, { stream, sent: new Tally() });
    if (stream === resumption.stream) resumption.sent.add(packet, time);
  } else if (tcpFlags & tcp.Flag.rst) {
    resumption.refusal ??= { packet, ttl, isReset: true };
  } else {
    if (resumption.sent.count > 1) flow.slowResumption = resumption;
    else flow.longestPause = Math.max(flow.longestPause, resumption.pause);
    flow.resumption = undefined;
  }
}
