import { LabClient } from '@underpass/lab';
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
  printJourney(options, await new LabClient(url).trace({ from, protocol, port, minLength, seconds }));
}
