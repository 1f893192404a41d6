import { type ServiceOptions, startService, stopSignal, untilAborted } from '@underpass/service-kit';
import { importService } from './roles.ts';

/** Runs a service until the process is told to stop. */
export async function runService(options: ServiceOptions, onListening: (url: string) => void): Promise<void> {
  const signal = stopSignal();
  const start = await importService(options.role);
  try {
    const service = await startService(start, { ...options, signal });
    onListening(service.url);
    await untilAborted(signal);
    await service.close();
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
