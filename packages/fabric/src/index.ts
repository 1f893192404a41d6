export { announceBreak, listenForBreaks } from './breaks.ts';
export { BrokerError, type BrokerSettings, describeBrokers } from './broker-settings.ts';
export {
  type ControlDatagram,
  type ControlEndpoint,
  listenAsMapServer,
  listenControl,
  MAP_SERVER_ENDPOINT,
  sendControl,
  watchControl,
} from './control.ts';
export { readControlFrame } from './control-frames.ts';
export { ControlPorts } from './control-ports.ts';
export { LOST_AFTER_MS, MAX_BYTES_IN_FLIGHT, PACKET_COST } from './credits.ts';
export { answerDrains, isNobodyThere, untilDrained } from './drain.ts';
export { announceReplacedSites, ReplacedSites } from './endpoints.ts';
export {
  type Envelope,
  type Frame,
  type Message,
  newEnvelope,
  notePlane,
  UNTIMED,
  type Verdict,
} from './envelope.ts';
export { connectFabric, Fabric, type FabricLog, type FabricOptions, type Listener } from './fabric.ts';
export { encodeMessage } from './message.ts';
export { forEachNewDrop } from './new-drops.ts';
export { forEachPacket, loadInPlace, loadPackets, PACKET_HEADER_SIZE, packedSize } from './packets.ts';
export type { Parcel } from './parcel.ts';
export { publishLarge } from './parts.ts';
export type { ProbeOutcome, ProbePath } from './prober.ts';
export {
  isInForce,
  type Lease,
  type LeaseTable,
  PARTITION_COUNT,
  STAGE_ROLES,
  type StageRole,
} from './routes.ts';
export { type Inbox, openInbox, sendMessage } from './routing.ts';
export { Stage, type StageHandler } from './stage.ts';
export { subjectOf, subjectToken } from './subjects.ts';
export { TAP_LAYERS, type TapLayer, WireTap, watchLink } from './tap.ts';
export {
  type BytesSummed,
  type Hop,
  type HopReport,
  PARTIES,
  recordHop,
  snapshotOf,
  type Trace,
} from './trace.ts';
export { takeVerdicts } from './verdicts.ts';
