// The shapes of the API, for its clients: the web page, `underpass/lab` and the command line.

export type { CaptureBrief, CapturedPacket, CaptureReport, ListedPacket, PacketList } from './captures.ts';
export type { ComparisonBrief, ComparisonReport, FateList } from './comparisons.ts';
export type { ControlMessageDetail, ControlMessageReport } from './control.ts';
export type { Diagnosis } from './diagnosis.ts';
export type { ProblemDocument } from './fields.ts';
export type { FlowReport, FlowRequestBody } from './flows.ts';
export type { HostList, HostReport, NextPacketBody, UnderlayDevice } from './hosts.ts';
export type { MappingList } from './mappings.ts';
export type {
  Arithmetic,
  ChecksumFinding,
  Journey,
  JourneyHop,
  PacketRequest,
  PacketRequestBody,
} from './packets.ts';
export type { ReplayReport } from './replays.ts';
export type { HistoryReport, StatusReport } from './status.ts';
export type { PathList, PathReport, PlaneList, TopologyReport, WarningList } from './topology.ts';
