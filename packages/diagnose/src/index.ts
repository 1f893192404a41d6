export { CAUSE_NAMES } from './causes/table.ts';
export { type DiagnoseOptions, diagnoseCaptures } from './diagnose.ts';
export { diagnose } from './library.ts';
export type {
  BypassedTunnel,
  Count,
  DeviceState,
  Heading,
  Hop,
  Measured,
  NeighbourState,
  NodeState,
  RouteState,
  Share,
  SizeResult,
  SpreadResult,
  TunnelState,
  Undelivered,
} from './observations/node.ts';
export type { NamedCapture } from './reading/read-captures.ts';
export type { Finding, Report, Verdict } from './report.ts';
export { reportText } from './text.ts';
