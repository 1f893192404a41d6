// Segmentation in captures whose snap length ends inside the headers, as 96 bytes does for TCP in VXLAN.

import { tcp } from '@underpass/codecs/wire';
import type { Group } from './join.ts';
import { By, type Leftovers } from './leftovers.ts';
import { LinkKind } from './links.ts';
import type { Pair } from './pair.ts';
import type { Side } from './side.ts';
import { USUAL_MTU } from './sizes.ts';
import { Ints } from './tables.ts';

const MAX_OPTIONS_LENGTH = 40;
/** The most that the hidden headers of a segment are taken to be. */
const MAX_HIDDEN_LENGTH = 160;

const hidesOptions = (side: Side, row: number): boolean => {
  const { isTcp, transport } = side.shape(row);
  return isTcp && side.captured(row) <= (transport?.start ?? 0) + tcp.Field.dataOffset;
};

/**
 * Where the TCP header's length was cut off, its options would count as payload. Two segments in a row give their
 * length away: it is what the first has beyond the step in the sequence number.
 */
export function inferOptions({ sent, received }: Pair): void {
  for (const side of [sent, received]) {
    if (side.headerReach > tcp.Field.dataOffset) continue;
    // For each flow: 1 plus the length that most of its packets vote for, and the lead of that length.
    const [previous, leader, lead] = [new Ints(), new Ints(), new Ints()];
    for (let row = 1; row <= side.rows; row++) {
      if (!hidesOptions(side, row) || !side.hasSequence(row)) continue;
      const flow = side.flow.get(row);
      const last = previous.get(flow);
      previous.set(flow, row);
      const length = last ? side.length.get(last) - ((side.sequence(row) - side.sequence(last)) | 0) : -1;
      if (length < 0 || length > MAX_OPTIONS_LENGTH || length % 4 !== 0) continue;
      if (lead.get(flow) === 0) leader.set(flow, 1 + length);
      lead.add(flow, leader.get(flow) === 1 + length ? 1 : -1);
    }
    for (let row = 1; row <= side.rows; row++) {
      const length = hidesOptions(side, row) ? leader.get(side.flow.get(row)) - 1 : 0;
      if (length > 0) side.extendTransport(row, Math.min(length, side.length.get(row)));
    }
  }
}

/**
 * For packets whose sequence number was cut off as well. Only their lengths are left to go by, so the two captures of
 * a flow are laid side by side as runs of bytes. An IPv4 identification, where there is one, keeps them in step after
 * a loss, because segments are numbered on from the packet that they were cut from.
 */
export function linkBlindPieces(left: Leftovers): void {
  const { pair } = left;
  if (Math.min(pair.sent.payloadReach, pair.received.payloadReach) > MAX_HIDDEN_LENGTH) return;
  pair.clock.update();
  if (!pair.clock.isKnown) return;
  // A flow's shortest packet is a bare acknowledgment, which is all headers.
  const shortfall = new Ints();
  for (let row = 1; row <= pair.sent.rows; row++)
    shortfall.raise(pair.sent.flow.get(row), 1 + MAX_HIDDEN_LENGTH - pair.sent.length.get(row));
  const hiddenIn = (flow: number): number =>
    (1 + MAX_HIDDEN_LENGTH - shortfall.get(flow)) % (1 + MAX_HIDDEN_LENGTH);
  left.join(
    By.flow,
    (sent, received) => {
      if (hasOversize(pair.sent, sent) || hasOversize(pair.received, received))
        linkRuns(pair, sent, received, hiddenIn(pair.sent.flow.get(sent.at(0))));
    },
    (side, row) =>
      side.isBlind(row) && side.length.get(row) > hiddenIn(pair.flows.originOf(side.flow.get(row))),
  );
}

function hasOversize(side: Side, group: Group): boolean {
  return group.rows.subarray(0, group.count).some((row) => side.size(row) > USUAL_MTU);
}

/** `hidden` is how much of each row's length is really headers. */
function linkRuns(pair: Pair, sent: Group, received: Group, hidden: number): void {
  const { clock, links } = pair;
  const hasIds = pair.hasTellingId(sent.at(0));
  /** Positive if the received row starts after the sent one. */
  const gap = (a: number, b: number): number => ((pair.received.id.get(b) - pair.sent.id.get(a)) << 16) >> 16;
  // How much of each row in hand has been given to the other side.
  let [sentUsed, receivedUsed] = [hidden, hidden];
  for (let s = 0, r = 0; s < sent.count && r < received.count; ) {
    const [a, b] = [sent.at(s), received.at(r)];
    const isTimely = clock.isPlausible(a, b);
    const isPastSent = hasIds && s + 1 < sent.count && gap(sent.at(s + 1), b) >= 0;
    const isBeforeSent = hasIds && receivedUsed === hidden && gap(a, b) < 0;
    if (isTimely && !isPastSent && !isBeforeSent) {
      const shared = Math.min(pair.sent.length.get(a) - sentUsed, pair.received.length.get(b) - receivedUsed);
      const link = links.add(a, b, LinkKind.blind);
      links.length.set(link, sentUsed === hidden ? hidden + shared : shared);
      sentUsed += shared;
      receivedUsed += shared;
    } else if (isPastSent || (!isBeforeSent && clock.error(a, b) > 0)) sentUsed = pair.sent.length.get(a);
    else receivedUsed = pair.received.length.get(b);
    if (sentUsed === pair.sent.length.get(a)) [s, sentUsed] = [s + 1, hidden];
    if (receivedUsed === pair.received.length.get(b)) [r, receivedUsed] = [r + 1, hidden];
  }
}
