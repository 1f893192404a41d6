export { Arena, HEADROOM, MAX_PACKET_LENGTH } from './arena.ts';
export { Batch, type Verdict } from './batch.ts';
export { DESCRIPTOR_LENGTH, readDescriptor, writeDescriptor } from './descriptor.ts';
export { DROP_REASONS, type DropReason } from './drop-reasons.ts';
export {
  CHECKSUM_STATES,
  type ChecksumState,
  PAYLOAD_KINDS,
  type Packet,
  type PayloadKind,
} from './packet.ts';
export {
  DEFAULT_SETTINGS,
  type GeneveOption,
  type GueSettings,
  type LispSettings,
  MAX_GENEVE_OPTIONS_LENGTH,
  MAX_IOAM_SLOTS,
  type NicSettings,
  PLANE_NAMES,
  type PlaneName,
  RECEIVE_MODES,
  type SiteSettings,
  TRANSMIT_MODES,
} from './settings.ts';
