// How a sender learns that its neighbour lacks zero-pass (the zero-pass paper, section 3.4.1).

import { EtherType, zeroPass } from '@underpass/codecs/wire';
import { type Arena, Batch, type Packet } from '@underpass/dataplane';
import { Crossing } from '../crossing.ts';
import { copyFrame, type Direction, opposite, showZeroPassFrame } from '../frame.ts';
import type { LinkSettings } from '../settings.ts';
import type { Station } from '../station.ts';
import { enterNetwork } from './network.ts';

/** How long a sender waits for news of its first zero-pass frame. */
const SILENCE_MS = 100;

export interface Neighbours {
  readonly arena: Arena;
  readonly link: LinkSettings;
  readonly direction: Direction;
  readonly from: Station;
  readonly to: Station;
  /** Of the wire between the two. */
  readonly delayMs: number;
  /** Whether that wire loses the packet or, if there is none, a complaint. */
  loses(packet?: Packet): boolean;
}

function batchOf(packet: Packet): Batch {
  const batch = new Batch();
  batch.add(packet);
  return batch;
}

/** One of the two frames of a discovery, on its way. */
interface Leg {
  readonly step: string;
  readonly packet: Packet;
  readonly isComplaint: boolean;
  readonly isLost: boolean;
}

function showLeg({ from, to, direction, delayMs }: Neighbours, leg: Leg, crossing: Crossing): void {
  const { step, packet, isComplaint, isLost } = leg;
  const { observer, tap } = crossing;
  const way = isComplaint ? opposite(direction) : direction;
  const ends = isComplaint ? [to, from] : [from, to];
  for (const [hops, { kind, name }] of ends.slice(0, isLost ? 1 : 2).entries()) {
    if (kind !== 'site') continue;
    const afterMs = crossing.elapsedMs(packet.id) + (hops + Number(isComplaint)) * delayMs;
    tap?.({ site: name, bytes: copyFrame(packet, EtherType.zeroPass, way), afterMs, isControl: isComplaint });
  }
  if (observer) showZeroPassFrame(observer, step, batchOf(packet), way);
}

/** Gives whether the frame reached the neighbour. The packet is left as it was. */
function tryZeroPass(neighbours: Neighbours, packet: Packet, crossing: Crossing): boolean {
  const { from, to, link } = neighbours;
  const { observer } = crossing;
  const { start } = packet;
  const isLost = neighbours.loses(packet);
  const answer = link.zeroPassRefusal === 'silence' ? 'says nothing' : 'complains to the sender';
  enterNetwork(batchOf(packet), from, 'standard', new Crossing({ observer }));
  observer?.note(
    isLost
      ? 'The link loses the frame.'
      : `Not knowing the EtherType, ${to.name} discards the frame and ${answer}.`,
  );
  observer?.note('The sender has kept the packet, and sends it again.');
  showLeg(neighbours, { step: 'zero-pass discovery', packet, isComplaint: false, isLost }, crossing);
  packet.start = start;
  return !isLost;
}

/** Gives whether the complaint reached the sender. */
function complain(neighbours: Neighbours, id: number, crossing: Crossing): boolean {
  const { arena, from, to } = neighbours;
  if (!arena.fits(1, zeroPass.COMPLAINT_LENGTH)) return false;
  const packet = arena.allocate(zeroPass.COMPLAINT_LENGTH, 'ethernet', id);
  const isLost = neighbours.loses();
  crossing.ownFrames.push(isLost ? 'link-loss' : 'delivered');
  zeroPass.writeComplaint(packet.view, packet.start);
  crossing.observer?.note(`${to.name} tells ${from.name} that it takes no zero-pass frames.`);
  if (isLost) crossing.observer?.note('The link loses the complaint.');
  showLeg(neighbours, { step: 'zero-pass complaint', packet, isComplaint: true, isLost }, crossing);
  return !isLost;
}

/**
 * Sends the packet as a zero-pass frame that the neighbour will discard. The sender keeps its packets until
 * it knows, so that costs time and nothing else. Gives how it came to know.
 */
export function discover(
  neighbours: Neighbours,
  packet: Packet,
  crossing: Crossing,
): LinkSettings['zeroPassRefusal'] {
  const roundTripMs = 2 * neighbours.delayMs;
  const hasComplaint =
    tryZeroPass(neighbours, packet, crossing) &&
    neighbours.link.zeroPassRefusal === 'complaint' &&
    complain(neighbours, packet.id, crossing) &&
    roundTripMs < SILENCE_MS;
  crossing.delayMs += hasComplaint ? roundTripMs : SILENCE_MS;
  if (!hasComplaint) crossing.observer?.note(`The sender hears nothing for ${SILENCE_MS} ms.`);
  return hasComplaint ? 'complaint' : 'silence';
}
