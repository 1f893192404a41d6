import { type Command, Option } from 'commander';
import { portNumber, wholeNumber } from '../options.ts';
import {
  CONSOLE_PORT,
  hostOption,
  MOST_REPLICAS,
  natsOption,
  stateOption,
  storeReplicasOption,
  topologyArgument,
} from '../testbed/settings.ts';
import type { UpOptions } from '../testbed/up.ts';

export function register(program: Command): void {
  program
    .command('up')
    .description('start the testbed')
    .addArgument(topologyArgument('[topology]', ' (default: demo)'))
    .addOption(
      new Option('--port <number>', "the console's port; 0 takes a free one")
        .argParser(portNumber)
        .default(CONSOLE_PORT)
        .env('UNDERPASS_PORT'),
    )
    .addOption(hostOption())
    .addOption(stateOption())
    .addOption(natsOption())
    .option(
      '--replicas <count>',
      'processes for each service but the console',
      wholeNumber(1, MOST_REPLICAS),
      1,
    )
    .addOption(storeReplicasOption())
    .action(async (file: string | undefined, options: UpOptions) => {
      const { up } = await import('../testbed/up.ts');
      await up(file, options);
    });
}
