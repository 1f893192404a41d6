import { type CaptureRecord, LinkType, networkLayerOf } from '@underpass/capture';
import type { PlaneName } from '@underpass/dataplane';
import type { PacketOptions } from '@underpass/inspect';

/** The part of a record that the dissector and the judge can read, and where it starts. */
export interface InspectablePacket extends PacketOptions {
  readonly start: number;
  readonly bytes: Uint8Array;
}

/** An Ethernet frame keeps its header. Other link headers are stepped over. */
export function inspectable(record: CaptureRecord, plane: PlaneName | undefined): InspectablePacket {
  const { bytes, originalLength } = record;
  if (record.linkType === LinkType.ethernet)
    return { link: 'ethernet', start: 0, bytes, originalLength, plane };
  // A record that ends inside its link header reads as an IP packet of which nothing was captured.
  const { etherType: link = 'ip', start = bytes.length } = networkLayerOf(record) ?? {};
  return {
    link,
    start,
    bytes: start === 0 ? bytes : bytes.subarray(start),
    originalLength: originalLength - start,
    plane,
  };
}
