// The questions that several rules ask of a direction.

import type { Direction, Errors, Stream } from '../observations/model.ts';
import type { Observations } from '../observations/observations.ts';
import { sum } from '../observations/tally.ts';
import type { Evidence } from '../report.ts';
import { requestsText, targetsText } from '../wording.ts';
import { evidence } from './cause.ts';

/** Fewer unanswered requests than this may be chance, or the last packets before the capture stopped. */
export const ENOUGH = 2;
/** DNS and NTP. Other UDP may well be one-way. */
const ANSWERING_PORTS = [53, 123];

/** If about half of a capture's packets are copies, it holds each packet twice. */
const TWICE = { least: 0.45, most: 0.55 };

export function expectsAnswer({ flow, targetPort, isFlooded }: Stream): boolean {
  if (flow.kind === 'udp') return ANSWERING_PORTS.includes(targetPort) && !isFlooded;
  return flow.kind !== 'other';
}

/** The streams of a direction whose latest requests should have been answered, and were not. */
export function ignoredIn(seen: Observations, direction: Direction): Stream[] {
  if (direction.isOneSided) return [];
  return seen.streamsIn(direction).filter((stream) => stream.ignored > 0 && expectsAnswer(stream));
}

export function countIgnored(streams: readonly Stream[]): number {
  return sum(streams, ({ ignored }) => ignored);
}

export function ignoredEvidence(direction: Pick<Direction, 'capture'>, streams: readonly Stream[]): Evidence {
  const packets = streams.flatMap(({ firstIgnored, lastPacket }) => [firstIgnored, lastPacket]);
  const requests = requestsText(streams, countIgnored(streams));
  return evidence(direction, packets, `${requests} for ${targetsText(streams)}, with no answer`);
}

export function packetsOf(streams: readonly Stream[]): number[] {
  return streams.flatMap(({ firstPacket, lastPacket }) => [firstPacket, lastPacket]);
}

/** The ICMP errors that refuse a direction's outer packets, for a reason other than their size or their TTL. */
export function refusalsOf({ outerErrors }: Direction): Errors[] {
  return outerErrors.filter(({ refusal }) => refusal !== 'too-big' && refusal !== 'time-exceeded');
}

/** Nothing that it carried was answered, although something should have been. */
export function isFailing(seen: Observations, direction: Direction): boolean {
  if (seen.isProven(direction)) return false;
  if (refusalsOf(direction).length > 0 || countIgnored(ignoredIn(seen, direction)) >= ENOUGH) return true;
  return unheardLookups(seen, direction).length > 0 || unopenedAnswers(seen, direction).length > 0;
}

/** Answers to address lookups that were broadcast again all the same, in a tunnel that carries nothing else. */
export function unheardLookups(seen: Observations, direction: Direction): Stream[] {
  const streams = seen.streamsIn(direction);
  if (
    seen.isProven(direction) ||
    streams.some(({ flow, isFlooded }) => flow.kind !== 'neighbour' && !isFlooded)
  )
    return [];
  return streams.filter(
    (each) => each.answers > ENOUGH && each.opposites().some(({ isFlooded }) => isFlooded),
  );
}

/** In a capture of all devices: answers that arrive, and do not come out of the tunnel device as the requests went in. */
export function unopenedAnswers(seen: Observations, direction: Direction): Stream[] {
  const streams = seen.streamsIn(direction);
  if (
    seen.isProven(direction) ||
    direction.received === 0 ||
    streams.some((each) => each.copies().length > 0)
  )
    return [];
  const answers = streams.filter(
    (each) =>
      each.answers > 0 && each.opposites().some((request) => !request.direction && request.heading === 'out'),
  );
  return sum(answers, ({ packets }) => packets) >= ENOUGH ? answers : [];
}

/** A network that doubled every packet would double the requests, and then double each of the answers again. */
export function isCapturedTwice(seen: Observations, { from, to, capture }: Direction): boolean {
  const both = [...seen.between(from, to), ...seen.between(to, from)].filter(
    (each) => each.capture === capture,
  );
  const isDoubled = ({ lookalikes, packets, flooded }: Direction): boolean => {
    const unicast = packets.count - flooded;
    return (
      unicast === 0 || (lookalikes.count >= TWICE.least * unicast && lookalikes.count <= TWICE.most * unicast)
    );
  };
  return both.length > 1 && both.every(isDoubled);
}

/** Its packets are known not to get to the far tunnel device, so what they hold cannot be the fault. */
export function isUndelivered(seen: Observations, direction: Direction): boolean {
  if (seen.isProven(direction)) return false;
  return (
    refusalsOf(direction).length > 0 || (direction.delivery !== undefined && !seen.hasArrived(direction))
  );
}

/** Whether a capture at the direction's far end tells, packet by packet, what arrived. */
export function isWatched({ delivery, twin }: Direction): boolean {
  return twin !== undefined && (delivery !== undefined || twin.delivery !== undefined);
}

/** The name of the device on which a capture of several devices last saw a stream's packets. */
export function lastDeviceOf(seen: Observations, capture: number, stream: Stream): string | undefined {
  const { devices } = seen.captureOf({ capture });
  const last = stream
    .copies()
    .reduce((latest, copy) => (copy.lastPacket > latest.lastPacket ? copy : latest), stream);
  return devices.size > 1 ? devices.get(last.device) : undefined;
}
