// TCP and TLS for GTE, with no knowledge of what they carry. This entry point is internal to the monorepo.

export { Dialer, type DialOptions, type DialTls } from './dialer.ts';
export { addressesOf } from './ends.ts';
export { Listener, type ListenOptions, type ListenTls } from './listener.ts';
export { type Timeouts, Watchdog } from './watchdog.ts';
export { GteWriter } from './writer.ts';
