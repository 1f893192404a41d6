// An entry point of its own, so that a supervisor need not load Fastify.

import { accessPolicy } from './http/access.ts';
import { HttpListener } from './http/listener.ts';

/** Throws what a service would throw if it were told to listen there. */
export async function checkListenAddress(host: string, port: number): Promise<void> {
  accessPolicy(host);
  const listener = new HttpListener();
  await listener.bind(host, port);
  listener.close();
}
