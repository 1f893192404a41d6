import type { Replica, Role } from '@underpass/testbed-runtime';
import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { portNumber } from '../options.ts';
import { ROLES } from '../testbed/roles.ts';
import type { ServeOptions } from '../testbed/serve.ts';
import {
  CONSOLE_PORT,
  hostOption,
  MOST_REPLICAS,
  natsOption,
  stateOption,
  storeReplicasOption,
  topologyArgument,
} from '../testbed/settings.ts';

function parseReplica(text: string): Replica {
  const [, number = 0, count = 0] = /^(\d+)\/(\d+)$/.exec(text)?.map(Number) ?? [];
  if (number >= 1 && number <= count && count <= MOST_REPLICAS) return { index: number - 1, count };
  throw new InvalidArgumentError(
    `It must look like 2/3, the second of three, with at most ${MOST_REPLICAS} in all.`,
  );
}

function addSite(name: string, earlier: string[] = []): string[] {
  return earlier.includes(name) ? earlier : [...earlier, name];
}

export function register(program: Command): void {
  program
    .command('serve')
    .description('run one service of the testbed')
    .addArgument(new Argument('<role>', 'the service').choices(ROLES))
    .addArgument(topologyArgument('[topology]', ' (default: demo)'))
    .option('--site <name>', 'serve only this site; may be repeated', addSite)
    .addOption(
      new Option('--port <number>', `HTTP port (default: ${CONSOLE_PORT} for the console, else a free one)`)
        .argParser(portNumber)
        .env('UNDERPASS_PORT'),
    )
    .addOption(hostOption())
    .addOption(natsOption())
    .addOption(stateOption())
    .addOption(
      new Option(
        '--replica <i/n>',
        'this process is the Ith of N that share the role; with fewer running, the testbed is degraded',
      )
        .argParser(parseReplica)
        .env('UNDERPASS_REPLICA'),
    )
    .addOption(storeReplicasOption())
    .action(async (role: Role, file: string | undefined, options: ServeOptions) => {
      const { serve } = await import('../testbed/serve.ts');
      await serve(role, file, options);
      process.exit();
    });
}
