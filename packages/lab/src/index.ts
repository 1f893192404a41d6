export type {
  FlowReport,
  FlowRequestBody as FlowRequest,
  HostReport,
  Journey,
  PacketRequestBody as PacketRequest,
  StatusReport,
} from '@underpass/console/api';
export { LabClient } from './client.ts';
export { LabError } from './connection.ts';
export { type ExecOptions, type Lab, type LabOptions, startLab } from './lab.ts';
export type { Program, ProgramResult } from './program.ts';
export type { LabTopology, LinkChanges, LinkSettings, SiteChanges, SiteSettings } from './settings.ts';
