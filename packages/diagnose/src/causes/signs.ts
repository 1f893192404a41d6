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

export function expectsAnswer({ flow, targetPort, isFlooded }: Stream): boolean {
  if (flow.kind === 'udp') return ANSWERING_PORTS.includes(targetPort) && !isFlooded;
  return flow.kind !== 'other';
}

/** The streams of a direction whose latest requests should have been answered, and were not. */
export function ignoredIn(seen: Observations, direction: Direction): Stream[] {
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
  return refusalsOf(direction).length > 0 || countIgnored(ignoredIn(seen, direction)) >= ENOUGH;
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
