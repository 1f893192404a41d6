import type { Command } from 'commander';
import type { LigOptions } from '../lig/run.ts';
import { positiveNumber, wholeNumber } from '../options.ts';

const LONGEST_TIMEOUT_SECONDS = 3600;

const seconds = positiveNumber('seconds', LONGEST_TIMEOUT_SECONDS);

export function register(program: Command): void {
  program
    .command('lig')
    .description('ask a map-server where an EID is')
    .argument('<eid>', 'an IPv4, IPv6 or MAC address, or a prefix')
    .requiredOption('-m, --map-server <address>', 'ADDR, ADDR:PORT or [IPv6]:PORT; the usual port is 4342')
    .option('-i, --instance <n>', 'the instance ID', wholeNumber(0, 0xffffffff), 0)
    .option('-t, --timeout <seconds>', 'how long to wait for an answer', seconds, 3)
    .option('--plain', 'do not ask for planes')
    .option(
      '--multiple-data-planes',
      'ask for planes by LCAF type 16, which crashes some map-servers of other makes',
    )
    .option('--json', 'print a line of JSON for each record')
    .action(async (eid: string, options: LigOptions) => {
      const { lig } = await import('../lig/run.ts');
      await lig(eid, options);
    });
}
