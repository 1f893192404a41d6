import { setFlagsFromString } from 'node:v8';
import { stopSignal, untilAborted } from '@underpass/service-kit';
import { type ServiceOptions, startService } from '@underpass/testbed-runtime';
import type { Topology } from '@underpass/topology';
import { importService } from './roles.ts';

/**
 * V8 counts the buffers of messages in passing against a limit that it sets from the heap's size. A service
 * that moves packets has a small heap, and by default can fall into a full collection every 100 ms.
 */
const HEAP_HEADROOM = '--heap-growing-percent=400';

/** Runs a service until the process is told to stop. `reload` is for a map-server, which calls it at SIGHUP. */
export async function runService(
  options: ServiceOptions,
  onListening: (url: string) => void,
  reload?: () => Promise<Topology>,
): Promise<void> {
  if (options.role !== 'map-server') setFlagsFromString(HEAP_HEADROOM);
  const signal = stopSignal({ hangUp: !reload });
  const start = reload
    ? (await import('@underpass/map-server')).startReloading(reload)
    : await importService(options.role);
  try {
    const service = await startService(start, { ...options, signal });
    onListening(service.url);
    await untilAborted(signal);
    await service.close();
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
