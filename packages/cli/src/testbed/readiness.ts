import { get, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, warn } from '../exit.ts';
import type { ServiceProcess } from './service-process.ts';

const POLL_MS = 25;
const COMPLAINT_INTERVAL_MS = 15_000;

/** Undefined if it is ready. This avoids `fetch`, whose first use compiles a parser while the services start. */
async function reasonNotReady(url: string): Promise<string | undefined> {
  try {
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      get(`${url}/readyz`, resolve).on('error', reject);
    });
    const body = await text(response);
    return response.statusCode === 200 ? undefined : String(JSON.parse(body).detail);
  } catch (error) {
    return describeError(error);
  }
}

/** The console's URL once the testbed is ready, or undefined if it is stopped first. A long wait is explained. */
export async function consoleOnceReady(
  services: readonly ServiceProcess[],
  signal: AbortSignal,
): Promise<string | undefined> {
  let complainedAt = performance.now();
  while (!signal.aborted) {
    const url = services.find(({ name }) => name === 'console')?.url ?? '';
    const starting = services.find((service) => service.url === undefined);
    const reason = starting ? `the ${starting.name} is starting` : await reasonNotReady(url);
    if (reason === undefined) return url;
    if (performance.now() - complainedAt > COMPLAINT_INTERVAL_MS) {
      complainedAt = performance.now();
      warn(`not ready yet: ${reason}`);
    }
    await sleep(POLL_MS);
  }
  return undefined;
}
