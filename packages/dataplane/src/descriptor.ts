// A packet's offload state as bytes, for when the packet moves to another arena.
//
//   kind:8 | checksum state:8 | checksum start, sum or count:16 | checksum offset:16
//   segment size:16 | inner network + 1:16
//
// Offsets count from the packet's first byte.

import { CHECKSUM_STATES, PAYLOAD_KINDS, type Packet } from './packet.ts';

export const DESCRIPTOR_LENGTH = 10;
const Field = { kind: 0, state: 1, value: 2, checksumOffset: 4, segmentSize: 6, innerNetwork: 8 } as const;

export function writeDescriptor(packet: Packet, view: DataView, at: number): void {
  view.setUint8(at + Field.kind, PAYLOAD_KINDS.indexOf(packet.kind));
  view.setUint8(at + Field.state, CHECKSUM_STATES.indexOf(packet.checksum));
  view.setUint16(at + Field.value, stateValue(packet));
  view.setUint16(at + Field.checksumOffset, packet.checksumOffset);
  view.setUint16(at + Field.segmentSize, packet.segmentSize);
  view.setUint16(at + Field.innerNetwork, packet.innerNetwork && packet.innerNetwork - packet.start + 1);
}

/** Returns false if the state is unknown or points outside the packet. */
export function readDescriptor(packet: Packet, view: DataView, at: number): boolean {
  const kind = PAYLOAD_KINDS[view.getUint8(at + Field.kind)];
  const state = CHECKSUM_STATES[view.getUint8(at + Field.state)];
  if (kind === undefined || state === undefined) return false;
  const value = view.getUint16(at + Field.value);
  const innerNetwork = view.getUint16(at + Field.innerNetwork);

  packet.kind = kind;
  packet.checksum = state;
  packet.sum = value;
  packet.verified = state === 'unnecessary' ? value : 0;
  packet.checksumStart = packet.start + value;
  packet.checksumOffset = view.getUint16(at + Field.checksumOffset);
  packet.segmentSize = view.getUint16(at + Field.segmentSize);
  packet.innerNetwork = innerNetwork && packet.start + innerNetwork - 1;
  const pointsAtField = state === 'partial' || state === 'deferred';
  return (
    innerNetwork <= packet.length && (!pointsAtField || value + packet.checksumOffset + 2 <= packet.length)
  );
}

function stateValue(packet: Packet): number {
  if (packet.checksum === 'complete') return packet.sum;
  if (packet.checksum === 'unnecessary') return packet.verified;
  return packet.checksum === 'partial' || packet.checksum === 'deferred'
    ? packet.checksumStart - packet.start
    : 0;
}
