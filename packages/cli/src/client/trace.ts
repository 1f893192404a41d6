import type { Journey } from '@underpass/console';
import { ConsoleClient } from './connection.ts';
import { printJourney } from './journey.ts';
import type { ConsoleOptions } from './options.ts';

export interface TraceOptions extends ConsoleOptions {
  readonly from?: string;
  readonly protocol?: string;
  readonly port?: number;
  readonly minLength?: number;
  readonly seconds?: number;
}

export async function trace(options: TraceOptions): Promise<void> {
  const { url, from, protocol, port, minLength, seconds } = options;
  const request = JSON.stringify({ from, protocol, port, minLength, seconds });
  printJourney(options, await new ConsoleClient(url).json<Journey>('POST', '/v1/packets/next', request));
}
