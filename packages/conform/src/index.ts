export type { Exhibit, Result } from './case.ts';
export { junitReport } from './junit.ts';
export { type MapServerOptions, testMapServer } from './map-server/run.ts';
export { Recording } from './recording.ts';
export { testTunnel } from './tunnel/run.ts';
export type { TunnelOptions } from './tunnel/target.ts';
