export { CAPABILITY_BITS, Capability, PLANE_NAMES, type Plane } from '@underpass/codecs/wire';
export { adoptNested, adoptPacket, reopenChecksum } from './adopt.ts';
export { Arena, HEADROOM, MAX_PACKET_LENGTH } from './arena.ts';
export { Arrival, Outer } from './arrival.ts';
export { Batch, type Verdict } from './batch.ts';
export { classify, instanceOf, ipBehindNsh, locateIp } from './classify.ts';
export { type Abandoned, Decapsulator, type DecapsulatorOptions } from './decapsulator.ts';
export { DESCRIPTOR_LENGTH, readDescriptor, writeDescriptor } from './descriptor.ts';
export { DROP_REASONS, type DropReason } from './drop-reasons.ts';
export { type Cut, Encapsulator } from './encapsulator.ts';
export { GteFollower } from './gte/follower.ts';
export type { GteReceiver } from './gte/receiver.ts';
export type { GteChannel, GteOptions } from './gte/sender.ts';
export { addressSum, completeChecksum, completeInSoftware, verifyTransport } from './offload/checksum.ts';
export { Merger } from './offload/merge.ts';
export { Nic } from './offload/nic.ts';
export type { Plan, Technique } from './offload/techniques.ts';
export {
  CHECKSUM_STATES,
  type ChecksumState,
  PAYLOAD_KINDS,
  type Packet,
  type PayloadKind,
} from './packet.ts';
export { portOf } from './planes/ports.ts';
export { capabilitiesOf, familyOf, PLANES, planesIn } from './planes/table.ts';
export { type Fragment, Reassembler } from './reassembler.ts';
export { deservesError, tooBigReply, unreachableReply } from './rules/icmp-errors.ts';
export {
  DEFAULT_SETTINGS,
  type GeneveOption,
  type GteSettings,
  type GueSettings,
  type LispSettings,
  MAX_GENEVE_OPTIONS_LENGTH,
  MAX_IOAM_SLOTS,
  type NicSettings,
  type PlaneName,
  RECEIVE_MODES,
  type SiteSettings,
  TRANSMIT_MODES,
} from './settings.ts';
export { TrainCutter } from './trains/cutter.ts';
export { TrainJoiner } from './trains/joiner.ts';
export { MOST_TRAIN_SEGMENTS, type Train } from './trains/train.ts';
export { Tunnel, type TunnelOptions } from './tunnel.ts';
