// What a process that starts services needs. Unlike the main entry point, this does not load Fastify.

import { accessPolicy } from './http/access.ts';
import { HttpListener } from './http/listener.ts';

export { stopSignal, untilAborted } from './shutdown.ts';

/** Throws what a service would throw if it were told to listen there. */
export async function checkListenAddress(host: string, port: number): Promise<void> {
  accessPolicy(host);
  const listener = new HttpListener();
  await listener.bind(host, port);
  listener.close();
}
