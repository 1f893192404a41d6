// The decapsulator's sentences in a trace.

import { shim } from '@underpass/codecs/wire';
import type { Arrival } from '@underpass/dataplane';

const INNER_CHECKSUM: Readonly<Record<NonNullable<Arrival['innerChecksum']>, string>> = {
  good: 'The inner TCP or UDP checksum is good. A tunnel verifies no other checksum of the packet.',
  bad: 'The inner TCP or UDP checksum is bad. A tunnel delivers the packet all the same, for its receiver to refuse.',
  absent: 'The packet has no TCP or UDP checksum to verify.',
};

/** For the last piece that the engine took. */
export function arrivalNotes(arrival: Arrival, delivered: boolean): string[] {
  const { plane, instance, hasChecksum, remoteCount, innerChecksum, groupPolicy } = arrival;
  if (!plane) return [];
  const group = groupPolicy === undefined ? [] : [`Its group policy is ${groupPolicy}.`];
  if (!delivered) return [`The packet arrived on ${plane.name}.`, ...group];
  const notes = [
    `The packet arrived on ${plane.name}, in instance ${instance}.`,
    hasChecksum ? 'The outer checksum is good.' : 'There is no outer checksum.',
    ...group,
  ];
  if (arrival.ioam) notes.push(describeTrace(shim.readHopTrace(arrival.arena.view, arrival.ioam)));
  if (arrival.madeIpHeader) notes.push('It came with no IP header, so one is made from the outer addresses.');
  if (remoteCount > 1)
    notes.push(
      `${remoteCount} nested checksums were left to the receiver (RCO), which writes the innermost first.`,
    );
  if (remoteCount === 1 && !plane.omitsInnerChecksum)
    notes.push("The inner checksum was left to the receiver (RCO), and comes from the packet's sum.");
  if (plane.omitsInnerChecksum)
    notes.push('The inner header is rebuilt, and its checksum comes from the outer one.');
  if (innerChecksum) notes.push(INNER_CHECKSUM[innerChecksum]);
  return notes;
}

function describeTrace({ nodes, overflow }: shim.HopTrace): string {
  const met = nodes.map(({ nodeId, hopLimit }) => `node ${nodeId} at hop limit ${hopLimit}`).join(', then ');
  return `Its iOAM trace shows ${met || 'no node'}.${overflow ? ' It has overflowed: a node found no room.' : ''}`;
}
