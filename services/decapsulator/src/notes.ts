// The decapsulator's sentences in a trace.

import type { Arrival } from '@underpass/dataplane';

const INNER_CHECKSUM: Readonly<Record<NonNullable<Arrival['innerChecksum']>, string>> = {
  good: 'The inner checksum is good.',
  bad: 'The inner checksum is bad. A tunnel delivers the packet all the same, for its receiver to refuse.',
  absent: 'The packet has no TCP or UDP checksum to verify.',
};

/** For the last piece that the engine took. */
export function arrivalNotes(arrival: Arrival, delivered: boolean): string[] {
  const { plane, instance, hasChecksum, remoteCount, innerChecksum, groupPolicy } = arrival;
  if (!plane) return [];
  if (!delivered) return [`The packet arrived on ${plane.name}.`];
  const notes = [
    `The packet arrived on ${plane.name}, in instance ${instance}.`,
    hasChecksum ? 'The outer checksum is good.' : 'There is no outer checksum.',
  ];
  if (groupPolicy !== undefined) notes.push(`Its group policy is ${groupPolicy}.`);
  if (remoteCount > 0 && !plane.omitsInnerChecksum)
    notes.push("The inner checksum was left to the receiver (RCO), and comes from the packet's sum.");
  if (plane.omitsInnerChecksum)
    notes.push('The inner header is rebuilt, and its checksum comes from the outer one.');
  if (innerChecksum) notes.push(INNER_CHECKSUM[innerChecksum]);
  return notes;
}
