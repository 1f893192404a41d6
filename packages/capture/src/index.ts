export { CaptureError } from './error.ts';
export { LinkType } from './link-header.ts';
export { type NetworkLayer, networkLayerOf } from './link-layer.ts';
export { CaptureReader } from './reader.ts';
export {
  type CaptureRecord,
  isTruncated,
  MAX_RECORD_LENGTH,
  type NewRecord,
  type Offload,
  type Precision,
  type Timestamp,
} from './record.ts';
export { ethernetFrameOf, packetOf, type StrippedPacket } from './strip.ts';
export { CaptureWriter, type CaptureWriterOptions } from './writer.ts';
