export { type ClientOptions, GteClient } from './client.ts';
export { type ConnectionOptions, GteConnection } from './connection.ts';
export { GteServer, type ServerOptions } from './server.ts';
export type { Datagram } from './stream.ts';
