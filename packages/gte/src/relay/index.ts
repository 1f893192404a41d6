// A UDP port carried over one GTE connection (section 4.3). This entry point is internal to the monorepo.

export { relayFromPort } from './connecting.ts';
export { relayToTarget } from './listening.ts';
export type { Endpoint, Relay } from './relay.ts';
