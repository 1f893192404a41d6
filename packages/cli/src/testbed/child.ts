// The entry point of each service that `up` runs. Its orders come over the IPC channel, so keys and the
// broker's token stay off the command line, and a restart never sees a topology file that has since changed.

import { once } from 'node:events';
import { Topology } from '@underpass/topology';
import { exitWithError } from '../exit.ts';
import { runService } from './run-service.ts';
import type { ServiceOrders, ServiceReport } from './service-process.ts';

async function main(): Promise<void> {
  const [{ document, ...options }] = (await once(process, 'message')) as [ServiceOrders];
  await runService({ ...options, topology: new Topology(document) }, (url) =>
    process.send?.({ url } satisfies ServiceReport),
  );
  process.exit();
}

process.on('disconnect', () => process.exit());
await main().catch(exitWithError);
